"""What a caller waits for: whole solves, cold and warm; the screening of outages; and first advice."""

import threading

import ropf


class _Case:
    params = (["case118", "case1354pegase"],)
    param_names = ("case",)
    timeout = 600

    def setup(self, case: str) -> None:
        self.network = ropf.read_case(case)
        ropf.solve(self.network, ropf.FixedShunts())
        ropf.power_flow(ropf.read_case("case9"), contingencies="n-1")


class Solves(_Case):
    def time_fixed_shunts(self, case: str) -> None:
        ropf.solve(self.network, ropf.FixedShunts())

    def time_four_load_levels_warm(self, case: str) -> None:
        with ropf.Solver(self.network, ropf.FixedShunts()) as solver:
            for level in (1.0, 0.98, 0.96, 0.94):
                solver.update(self.network.with_load_scale(level))
                solver.solve()


class Operation(_Case):
    def time_outages(self, case: str) -> None:
        ropf.power_flow(self.network, contingencies="n-1")

    def track_seconds_to_first_action(self, case: str) -> float:
        seen, stop = set(), threading.Event()

        def watch(state: ropf.Progress) -> None:
            seen.add(state.objective)
            if len(seen - {None}) > 1:
                stop.set()

        return ropf.advise(self.network, progress=watch, stop=stop).seconds
