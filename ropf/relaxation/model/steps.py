"""The rows that keep each stepped control within its interval. `docs/method/devices.md` derives them.

A *quantity* q is a bank's level or skew, or a tap changer's inverse ratio. Over a domain it is a + δ·s with s in
[−1, 1]. With w = W_ii at the control's bus, the rows are linear in w, ζ = s·w, σ = s²·w and the control's flag m. For a
tap changer, ζ and σ are entries of the semidefinite matrix; a bank has a variable for ζ, and no use for σ.
"""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.problem.domain import may_stay, open_positions
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain, Rows
from ropf.relaxation.model.substitution import ratio_ranges


def stepped_products(formulation: Formulation) -> Ints:
    """The devices' products whose controls are stepped, other than those behind a ratio."""
    is_stepped = formulation.problem.stepped[formulation.devices.control]
    is_stepped[formulation.ratios.device] = False
    return np.flatnonzero(is_stepped)


class StepRows:
    """Two rows for the range of each quantity of a bank, one for that of a tap changer, and two or three for a flag.

    `columns` has the program's variables w, ζ and σ for the banks' quantities and then for the tap changers'.
    """

    def __init__(self, formulation: Formulation, columns: Ints, flags: Ints, size: int) -> None:
        self._formulation, self._size = formulation, size
        devices, ratios, flagged = formulation.devices, formulation.ratios, formulation.problem.flagged
        self._products = stepped_products(formulation)
        chosen = np.concatenate((self._products, ratios.device))
        self._bus, factors = devices.bus[chosen], devices.values.of_items(chosen)
        is_ratio = np.arange(len(chosen)) >= len(self._products)
        is_flagged = devices.is_level[chosen] & np.isin(factors.control, flagged)
        # Which quantities have each kind of row, in the order of `_coefficients`.
        has = np.array([~is_ratio, ~is_ratio, is_ratio, is_flagged, is_flagged, is_flagged & is_ratio])
        self._kind, self._quantity = np.nonzero(has)
        flag = columns[0].copy()
        flag[is_flagged] = flags[np.searchsorted(flagged, factors.control[is_flagged])]
        self._columns, values = np.vstack((columns, flag)), factors.values.copy()
        ratio = factors.item[of_ratio := is_ratio[factors.item]] - len(self._products)
        values[of_ratio] = np.sqrt(ratios.base[ratio] + ratios.span[ratio] * values[of_ratio])
        self._values = factors.with_values(values)

    def __len__(self) -> int:
        return len(self._kind)

    def ranges(self, domain: Domain) -> tuple[Floats, Floats]:
        """Each quantity's a and δ."""
        low, high = (limit[self._formulation.devices.factor[self._products]] for limit in (domain.lower, domain.upper))
        middle, half = ratio_ranges(self._formulation, domain)
        return np.append(0.5 * (low + high), middle), np.append(0.5 * np.abs(high - low), half)

    def rows(self, domain: Domain) -> Rows:
        coefficients, upper = self._coefficients(domain)
        where = (np.tile(np.arange(len(self)), 4), self._columns[:, self._quantity].ravel())
        return Rows.of(sp.csr_array((coefficients.ravel(), where), shape=(len(self), self._size)), upper=upper)

    def worth(self, domain: Domain, duals: Floats) -> Floats:
        """For each flat position, the least that these rows' slacks are worth at their multipliers' prices."""
        formulation, controls = self._formulation, self._formulation.problem.controls
        (coefficients, upper), (middle, half) = self._coefficients(domain), self.ranges(domain)
        price, chosen = np.maximum(-duals, 0.0), open_positions(formulation, domain)[self._values.flat]
        k, flat = self._values.item[chosen], self._values.flat[chosen]
        on_w, on_zeta, on_sigma, on_flag, constant = (
            np.bincount(self._quantity, price * part, len(middle))[k] for part in (*coefficients, upper)
        )
        s = np.clip((self._values.values[chosen] - middle[k]) / np.where(half[k] > 0, half[k], np.inf), -1.0, 1.0)
        flag = controls.rank[flat] != formulation.problem.budgets.reference[controls.owner[flat]]
        w = np.array([domain.lower[self._bus[k]], domain.upper[self._bus[k]]])
        slack = constant - on_flag * flag - ((on_w + on_zeta * s + on_sigma * s * s) * w).max(axis=0)
        # The allowance outweighs the rounding of s, which is magnified by a/δ.
        size = np.abs([constant, on_flag, on_w, on_zeta, on_sigma]).sum(axis=0) * np.maximum(w[1], 1.0)
        worth = np.where(half[k] > 0, np.maximum(slack - 1e-8 * size, 0.0), 0.0)
        return np.bincount(flat, worth, len(controls.owner)).astype(np.float64)

    def _coefficients(self, domain: Domain) -> tuple[Floats, Floats]:
        """Of w, ζ, σ and m in each row, and its upper limit."""
        formulation, (middle, half) = self._formulation, self.ranges(domain)
        undecided = may_stay(formulation, domain)[self._values.control] & (half > 0)
        reference = self._values.at(np.maximum(formulation.problem.budgets.reference, 0))
        # The reference's own s. Within rounding of an end of the range, it is at that end.
        s = np.where(undecided, (reference - middle) / np.where(undecided, half, 1.0), 0.0)
        s = np.where(np.abs(s) > 1 - 1e-9, np.sign(s), s)
        most, zero = domain.upper[self._bus] * (1 + 1e-8), np.zeros(len(s))
        one, up, down = zero + 1, undecided & (s < 1), undecided & (s > -1)
        table = np.array(
            [
                (-one, one, zero, zero, zero),
                (-one, -one, zero, zero, zero),
                (-one, zero, one, zero, zero),
                # A flag's row that the domain decides, or that repeats the range, has no terms and a slack of one.
                (*(up * np.array([-s, one, zero, -(1 - s) * most])), ~up),
                (*(down * np.array([s, -one, zero, -(1 + s) * most])), ~down),
                (*(up * down * np.array([-s * s, zero, one, -(1 - s * s) * most])), ~(up & down)),
            ]
        )[self._kind, :, self._quantity].T
        return table[:4], table[4]
