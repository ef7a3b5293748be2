"""One iteration: Mehrotra's predictor and corrector, Gondzio's centrality correctors, refinement, and the step."""

from ropf.arrays import Floats
from ropf.conic.cones.product import Run
from ropf.conic.native.iterate import Iterate
from ropf.conic.native.newton import Direction, Newton
from ropf.jit import bare_kernel

_Steps = tuple[float, float]

# Going further towards the boundary than this share spoils the next steps.
_STEP_SHARE = 0.9
# A short predictor mostly means poor centrality, which the correctors mend better than a large μ does.
_LARGEST_SIGMA = 0.3
# A centrality corrector costs about a tenth of an iteration, so it must lengthen the steps' product by as much.
_CORRECTORS = 3
_CORRECTOR_GAIN = 1.1
# Gondzio's limits for the complementary products, as multiples of the target.
_CENTRAL = (0.1, 10.0)
# A direction's error may be worth this share of the duality gap.
_ERROR_SHARE = 0.01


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

    def step(self, least_mu: float) -> bool:
        """Take one step, aiming no lower than `least_mu`. False if rounding errors do not allow one."""
        self._inexact |= self._newton.factor()
        target = max(self._predict(), min(least_mu, self._point.mu))
        self._point.cone.each(lambda run: run.correct(target, self._direction.s, self._direction.z))
        self._solve(self._direction)
        self._recentre(target)
        self._refine(self._direction)
        return self._advance()

    def _solve(self, direction: Direction) -> None:
        """While the factor is accurate, each solve refines the one before it, and only the last needs more."""
        self._newton.improve(direction)
        if self._inexact:
            self._refine(direction)

    def _refine(self, direction: Direction) -> None:
        self._inexact |= self._newton.refine(direction, _ERROR_SHARE * self._point.mu * self._point.degree) > 1

    def _predict(self) -> float:
        """Solve for the predictor, and choose the next μ by how far it gets."""
        point, direction = self._point, self._direction
        self._newton.aim_at_optimum(direction)
        self._solve(direction)
        steps = self._longest_steps(direction, 1.0)
        reached = _trial_product(point.lam, point.form.weight, steps, direction.s, direction.z)
        share = min(max(reached / point.degree / point.mu, 0.0), 1.0) if point.mu else 0.0
        return point.mu * min(share**3, _LARGEST_SIGMA)

    def _recentre(self, target: float) -> None:
        """Keep centrality correctors for as long as they lengthen the steps."""
        steps = self._longest_steps(self._direction, 1.0)
        for _ in range(_CORRECTORS):
            if min(steps) >= _STEP_SHARE:
                return
            trial = self._trial
            self._aim_at_centre(trial, steps, target)
            self._solve(trial)
            before, steps = steps[0] * steps[1], self._longest_steps(trial, 1.0)
            if steps[0] * steps[1] > before:
                self._direction, self._trial = trial, self._direction
            if steps[0] * steps[1] <= _CORRECTOR_GAIN * before:
                return

    def _aim_at_centre(self, trial: Direction, steps: _Steps, target: float) -> None:
        """Begin a corrector: the direction, with a target that is more central at somewhat longer steps."""
        direction, limits = self._direction, (_CENTRAL[0] * target, _CENTRAL[1] * target)
        hoped = (min(1.5 * steps[0] + 0.1, 1.0), min(1.5 * steps[1] + 0.1, 1.0))

        def aim(run: Run) -> None:
            trial.s[run.rows], trial.z[run.rows] = direction.s[run.rows], direction.z[run.rows]
            run.recentre(hoped, limits, trial.s, trial.z)

        trial.unknowns[:] = direction.unknowns
        self._point.cone.each(aim)

    def _advance(self) -> bool:
        point, direction = self._point, self._direction
        primal, dual = (_STEP_SHARE * step for step in self._longest_steps(direction, 1.0 / _STEP_SHARE))
        if not all(point.cone.each(lambda run: run.advance((primal, dual), direction.s, direction.z))):
            return False
        dx, minus_dy = point.equations.split(direction.unknowns)
        point.x += primal * dx
        point.y -= dual * minus_dy
        point.cone_residual *= 1.0 - primal
        point.infeasibility *= 1.0 - primal
        point.refresh()
        return True

    def _longest_steps(self, direction: Direction, limit: float) -> _Steps:
        found = self._point.cone.each(
            lambda run: (run.longest_step(direction.s, limit), run.longest_step(direction.z, limit))
        )
        primal, dual = zip(*found, strict=True)
        return min(primal), min(dual)
