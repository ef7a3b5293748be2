"""One iteration: Mehrotra's predictor and corrector, Gondzio's centrality correctors, refinement, and the step."""

from ropf.arrays import Floats
from ropf.conic.native.iterate import Iterate
from ropf.conic.native.newton import Direction, Newton
from ropf.conic.native.tune import P
from ropf.jit import bare_kernel

_Steps = tuple[float, float]


@bare_kernel
def _trial_product(lam: Floats, weight: Floats, steps: _Steps, ds: Floats, dz: Floats) -> float:
    total = 0.0
    for i in range(len(lam)):
        total += weight[i] * (lam[i] + steps[0] * ds[i]) * (lam[i] + steps[1] * dz[i])
    return total


class Stepper:
    """Moves an iterate along the central path."""

    def __init__(self, point: Iterate, newton: Newton) -> None:
        self._point, self._newton = point, newton
        self._direction, self._trial = Direction(point), Direction(point)
        self._inexact = False

    def reset(self) -> None:
        """Get ready for the program that is now loaded."""
        self._inexact = False
        self._newton.reset()

    def step(self) -> bool:
        """Take one step. False if rounding errors do not allow one."""
        self._newton.factor()
        target = self._predict()
        self._point.cone.correct(target, 1.0, self._direction.s, self._direction.z)
        self._solve(self._direction)
        self._recentre(target)
        self._refine(self._direction)
        if P["log"]:
            print(
                f"ref {self._newton._known} {self._newton.worth / (self._point.mu * self._point.degree):.0e} piv {self._newton.replaced}",
                end=" ",
            )
        return self._advance()

    def _solve(self, direction: Direction) -> None:
        self._newton.improve(direction)
        if self._inexact or self._newton.replaced:
            self._refine(direction)

    def _refine(self, direction: Direction) -> None:
        """Refine until the direction's error is worth little beside the duality gap."""
        self._inexact |= self._newton.refine(direction, P["ref"] * self._point.mu * self._point.degree) > 1

    def _predict(self) -> float:
        """Solve for the predictor, and choose the next μ by how far it gets."""
        point, direction = self._point, self._direction
        self._newton.aim_at_optimum(direction)
        self._solve(direction)
        steps = self._longest_steps(direction, 1.0)
        sigma = max(min(max(self._mu_after(direction, steps) / point.mu, 0.0), 1.0) ** P["sig"], P["sigmin"])
        sigma = min(sigma, P.get("sigmax", 1))
        if P["log"]:
            print(f"aff {steps[0]:.2f} {steps[1]:.2f} sig {sigma:.2f}", end=" ")
        return point.mu * sigma

    def _recentre(self, target: float) -> None:
        """Keep centrality correctors for as long as they lengthen the step."""
        steps = self._longest_steps(self._direction, 1.0)
        for _ in range(P["gond"]):
            if min(steps) >= P["gstop"]:
                break
            if P["log"]:
                print(f"g {steps[0]:.2f} {steps[1]:.2f}", end=" ")
            trial, old = self._trial, self._direction
            trial.all[:] = old.all
            hoped = (min(steps[0] * P["gmul"] + P["gadd"], 1.0), min(steps[1] * P["gmul"] + P["gadd"], 1.0))
            mid = max(target, P.get("gmid", 0) * self._mu_after(trial, hoped))
            self._point.cone.recentre(hoped, (P["glo"] * mid, P["ghi"] * mid), trial.s, trial.z)
            self._solve(trial)
            reached = self._longest_steps(trial, 1.0)
            if P.get("ls"):
                delta = trial.all - old.all
                best = 1.0
                for w in P["ls"]:
                    trial.all[:] = old.all + w * delta
                    r = self._longest_steps(trial, 1.0)
                    if r[0] * r[1] > reached[0] * reached[1]:
                        best, reached = w, r
                trial.all[:] = old.all + best * delta
            if reached[0] * reached[1] <= steps[0] * steps[1]:
                break
            gain = reached[0] * reached[1] / (steps[0] * steps[1] + 1e-30)
            self._direction, self._trial, steps = trial, self._direction, reached
            if gain < P.get("gain", 1):
                break

    def _advance(self) -> bool:
        point, direction = self._point, self._direction
        steps = self._longest_steps(direction, 1.1)
        share = P.get("slo", P["step"]) + (P["step"] - P.get("slo", P["step"])) * min(*steps, 1.0)
        primal, dual = (min(share * step, 1.0) for step in steps)
        if P["log"]:
            print(f"step {primal:.2f} {dual:.2f}")
        if not point.cone.advance((primal, dual), direction.s, direction.z):
            return False
        direction.x *= primal
        direction.y *= dual
        point.x += direction.x
        point.y += direction.y
        point.cone_residual *= 1.0 - primal
        point.refresh()
        return True

    def _mu_after(self, direction: Direction, steps: _Steps) -> float:
        point = self._point
        return (
            _trial_product(point.lam, point.form.cones.weight, steps, direction.s, direction.z) / point.degree
        )

    def _longest_steps(self, direction: Direction, limit: float) -> _Steps:
        cone = self._point.cone
        return cone.longest_step(direction.s, limit), cone.longest_step(direction.z, limit)
