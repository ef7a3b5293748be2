"""One iteration: Mehrotra's predictor and corrector, Gondzio's centrality correctors, refinement, and the step."""

from ropf.arrays import Floats
from ropf.conic.cones.product import Run
from ropf.conic.native.iterate import Iterate
from ropf.conic.native.newton import Direction, Newton
from ropf.conic.native.weighing import Steps, Weigher
from ropf.jit import bare_kernel

# The share of the way to the boundary that is taken, for the shortest steps and for full ones. Going further spoils
# the next steps.
_STEP_SHARES = (0.87, 0.99)
# A short predictor mostly means poor centrality, which the correctors mend better than a large μ does.
_LARGEST_SIGMA = 0.3
# A centrality corrector costs about a tenth of an iteration, so it must lengthen the steps' product by as much.
_CORRECTORS = 3
_CORRECTOR_GAIN = 1.1
_LONG_STEP = 0.9
# The same three for a solve that is short of its tolerance, and must make the most of its last accurate factor.
_FINISHING = (8, 1.001, 0.995)
# The limits for the complementary products, as multiples of their mean at the steps that a corrector hopes for.
_CENTRAL = (0.7, 4.0)
# A direction's error may be worth this share of the duality gap.
_ERROR_SHARE = 0.01


@bare_kernel
def _trial_product(lam: Floats, weight: Floats, steps: Steps, ds: Floats, dz: Floats) -> float:
    total = 0.0
    for i in range(len(lam)):
        total += weight[i] * (lam[i] + steps[0] * ds[i]) * (lam[i] + steps[1] * dz[i])
    return total


class Stepper:
    """Moves an iterate along the central path."""

    def __init__(self, point: Iterate, newton: Newton) -> None:
        self._point, self._newton = point, newton
        self._direction, self._trial, self._weigher = Direction(point), Direction(point), Weigher(point)
        self._inexact, self._effort = False, _FINISHING

    def reset(self, damping: float = 0.0, is_finishing: bool = False) -> None:
        """Get ready for the program that is now loaded. `damping` is that of `Newton.reset`."""
        self._inexact = False
        self._effort = _FINISHING if is_finishing else (_CORRECTORS, _CORRECTOR_GAIN, _LONG_STEP)
        self._newton.reset(damping, may_cushion=not is_finishing)

    @property
    def is_cushioned(self) -> bool:
        return self._newton.is_cushioned

    def step(self, least_mu: float) -> bool:
        """Take one step, aiming no lower than `least_mu`. False if rounding errors do not allow one."""
        self._inexact |= self._newton.factor()
        target = max(self._predict(), min(least_mu, self._point.mu))
        self._point.cone.each(lambda run: run.correct(target, self._direction.s, self._direction.z))
        self._solve(self._direction)
        steps = self._recentre(target)
        self._refine(self._direction)
        return self._advance(_STEP_SHARES[0] + (_STEP_SHARES[1] - _STEP_SHARES[0]) * min(steps))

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
        reached = self._mean_product(self._weigher.longest_steps(direction, 1.0))
        share = min(max(reached / point.mu, 0.0), 1.0) if point.mu else 0.0
        return point.mu * min(share**4, _LARGEST_SIGMA)

    def _mean_product(self, steps: Steps) -> float:
        """μ after these steps."""
        point, direction = self._point, self._direction
        return _trial_product(point.lam, point.form.weight, steps, direction.s, direction.z) / point.degree

    def _recentre(self, target: float) -> Steps:
        """Add centrality correctors for as long as they lengthen the steps."""
        steps = self._weigher.longest_steps(self._direction, 1.0)
        correctors, gain, long_step = self._effort
        for _ in range(correctors):
            if min(steps) >= long_step:
                break
            self._aim_at_centre(steps, target)
            self._solve(self._trial)
            before, steps = steps, self._weigher.blend(self._direction, self._trial, steps)
            if steps[0] * steps[1] <= gain * before[0] * before[1]:
                break
        return steps

    def _aim_at_centre(self, steps: Steps, target: float) -> None:
        """Begin a trial: the direction, with a target that is more central at somewhat longer steps."""
        direction, trial = self._direction, self._trial
        hoped = (min(1.5 * steps[0] + 0.1, 1.0), min(1.5 * steps[1] + 0.1, 1.0))
        mean = max(self._mean_product(hoped), target)

        def aim(run: Run) -> None:
            trial.s[run.rows], trial.z[run.rows] = direction.s[run.rows], direction.z[run.rows]
            run.recentre(hoped, (_CENTRAL[0] * mean, _CENTRAL[1] * mean), trial.s, trial.z)

        trial.unknowns[:] = direction.unknowns
        self._point.cone.each(aim)

    def _advance(self, share: float) -> bool:
        point, direction = self._point, self._direction
        primal, dual = (share * step for step in self._weigher.longest_steps(direction, 1.0 / share))
        if not all(point.cone.each(lambda run: run.advance((primal, dual), direction.s, direction.z))):
            return False
        dx, minus_dy = point.equations.split(direction.unknowns)
        point.x += primal * dx
        point.y -= dual * minus_dy
        point.cone_residual *= 1.0 - primal
        point.infeasibility *= 1.0 - primal
        point.refresh()
        return True
