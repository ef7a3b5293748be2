"""The search on knapsack problems, whose optima brute force gives."""

import itertools
import math
import random
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor

import pytest

from ropf.bnb import Child, Evaluation, Job, Search, Solution
from ropf.errors import InputError

ITEMS = 9


class Knapsack:
    """A node is the choices for the first items. The objective is minus the value."""

    def __init__(self, seed):
        draw = random.Random(seed).uniform
        self.items = sorted(((draw(1, 9), draw(1, 9)) for _ in range(ITEMS)), key=lambda i: i[1] / i[0])
        self.optimum = min(self.bound(choice) for choice in itertools.product((0, 1), repeat=ITEMS))

    def bound(self, node):
        chosen = list(itertools.compress(self.items, node))
        value, room = sum(v for v, _ in chosen), 17 - sum(w for _, w in chosen)
        if room < 0:
            return math.inf
        for worth, weight in self.items[len(node) :]:
            share = max(min(room / weight, 1), 0)
            value, room = value + share * worth, room - share * weight
        return -value

    def oracle(self, node, _):
        bound = self.bound(node)
        complete = len(node) == ITEMS and bound < math.inf
        return Evaluation(bound, solution=Solution(bound, node) if complete else None)

    def search(self, roots=((),), **options):
        """A search that checks its bound at every event."""
        self.events = []

        def on_event(event):
            assert event.bound <= self.optimum + 1e-12
            self.events.append(event)

        return Search(roots, self.oracle, branch, on_event=on_event, **options)


def branch(node, *_):
    return [(*node, 1), (*node, 0)] if len(node) < ITEMS else []


class Faulty(Executor):
    """Loses each call for which `fate` says "dead" or "hung"."""

    def __init__(self, fate):
        self.fate, self.hung = fate, []

    def submit(self, fn, /, *args):
        future, fate = Future(), self.fate(*args)
        if fate == "hung":
            self.hung.append(future)
        elif fate == "dead":
            future.set_exception(BrokenExecutor())
        else:
            future.set_result(fn(*args))
        return future


@pytest.mark.parametrize("order", ["best", "depth"])
@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("seed", range(5))
def test_the_optimum_is_that_of_brute_force(seed, workers, order):
    problem = Knapsack(seed)
    with ThreadPoolExecutor(workers) as executor:
        outcome = problem.search(order=order).run(executor=executor, workers=workers, time_limit=30)
    assert (outcome.reason, outcome.solution.objective) == ("closed", problem.optimum)
    assert outcome.bound == problem.optimum
    assert outcome.nodes == sum(event.kind == "node" for event in problem.events) < 2**ITEMS


def test_a_gap_leaves_a_bound_that_is_valid_and_within_it():
    outcomes = {problem: problem.search(gap=0.2).run() for problem in map(Knapsack, range(8))}
    assert all(1.2 * o.solution.objective <= o.bound <= problem.optimum for problem, o in outcomes.items())
    assert any(o.bound < problem.optimum for problem, o in outcomes.items())


@pytest.mark.parametrize(
    ("objective", "bound", "reason"),
    [(0.0, -9e-7, "closed"), (0.0, -2e-6, "exhausted"), (100.0, 99.995, "closed"), (100.0, 99.98, "exhausted")],
)
def test_the_larger_of_the_relative_and_the_absolute_gap_closes_a_search(objective, bound, reason):
    evaluation = Evaluation(bound, solution=Solution(objective))
    outcome = Search([()], lambda *_: evaluation, lambda *_: [], gap=1e-4, absolute_gap=1e-6).run()
    assert (outcome.reason, outcome.bound) == (reason, bound)


def test_a_search_stopped_anywhere_goes_on_from_its_remains_or_by_running_again():
    problem = Knapsack(2)
    for nodes in range(problem.search().run().nodes):
        first = problem.search()
        outcome = first.run(stop=lambda first=first, nodes=nodes: first.nodes >= nodes, workers=2)
        assert outcome.bound <= problem.optimum + 1e-12
        second = problem.search(first.remaining())
        if outcome.solution:
            second.offer(outcome.solution)
        assert second.run().solution.objective == first.run().solution.objective == problem.optimum


def test_an_empty_space_is_proved_empty():
    outcome = Search([(1,) * ITEMS], Knapsack(0).oracle, branch).run()
    assert (outcome.reason, outcome.solution, outcome.bound) == ("closed", None, math.inf)


@pytest.mark.parametrize(
    ("children", "bound"),
    [([], 1.0), ([Child(None, 3.0)], 3.0), ([Child(None, 0.0)], 1.0), ([Child("nan", 2.0)], 2.0)],
    ids=["leaf", "part left out", "weaker than its parent", "oracle gives no number"],
)
def test_what_is_not_searched_keeps_its_bound(children, bound):
    search = Search(
        ["1"],
        lambda node, _: Evaluation(float(node), solution=Solution(5.0)),
        lambda node, *_: children if node == "1" else [],
    )
    outcome = search.run()
    assert (outcome.reason, outcome.bound) == ("exhausted", bound)


def test_lost_calls_are_tried_again_and_hung_ones_cancelled():
    problem, fates = Knapsack(1), itertools.chain(["hung"], itertools.cycle(["dead", None, None]))
    executor = Faulty(lambda *_: next(fates))
    outcome = problem.search().run(executor=executor, patience=0.05, time_limit=30)
    assert (outcome.reason, outcome.solution.objective) == ("closed", problem.optimum)
    assert executor.hung[0].cancelled()
    assert any(event.kind == "retry" for event in problem.events)


def test_a_node_that_always_kills_its_worker_keeps_the_gap_open():
    problem = Knapsack(1)
    fatal = problem.search().run().solution.value[:4]
    outcome = problem.search().run(executor=Faulty(lambda node, _: node == fatal and "dead"), time_limit=30)
    assert (outcome.reason, outcome.abandoned) == ("exhausted", 1)
    assert outcome.bound <= problem.optimum < outcome.solution.objective


def test_nodes_that_lost_their_workers_remain_for_a_later_search_or_run():
    problem = Knapsack(1)
    search = problem.search()
    search.run(executor=Faulty(lambda node, _: len(node) == 2 and "dead"), time_limit=30)
    assert {child.node for child in search.remaining()} == {None, *itertools.product((0, 1), repeat=2)}
    for outcome in (problem.search(search.remaining()).run(), search.run()):
        assert (outcome.reason, outcome.solution.objective, outcome.abandoned) == ("closed", problem.optimum, 0)


def test_a_call_that_outlives_the_time_limit_keeps_its_bound(monkeypatch):
    monkeypatch.setattr("ropf.bnb.search._GRACE_SECONDS", 0.0)
    problem, executor = Knapsack(1), Faulty(lambda node, _: len(node) == 1 and "hung")
    outcome = problem.search().run(executor=executor, workers=2, time_limit=0.2)
    assert (outcome.reason, outcome.bound) == ("time_limit", problem.bound(()))
    assert [future.cancelled() for future in executor.hung] == [True, True]


@pytest.mark.parametrize("failing", ["oracle", "branch", "heuristic", "on_event"])
@pytest.mark.parametrize("call", [0, 3, 8])
def test_an_interrupt_in_the_callers_code_loses_no_node(failing, call):
    problem, count = Knapsack(3), itertools.count()
    parts = {
        "oracle": problem.oracle,
        "branch": branch,
        "heuristic": lambda *_: [],
        "on_event": lambda _: None,
    }

    def interrupted(*arguments):
        if next(count) == call:
            raise KeyboardInterrupt
        return parts[failing](*arguments)

    search = Search([()], **parts | {failing: interrupted})
    with pytest.raises(KeyboardInterrupt):
        search.run()
    assert search.bound <= problem.optimum + 1e-12
    assert search.run().solution.objective == problem.optimum


@pytest.mark.parametrize(("losses", "received"), [(0, 7), (1, 7), (2, None)])
def test_a_heuristic_gets_the_value_of_its_job_before_the_next_node(losses, received):
    problem, values, count = Knapsack(0), [], itertools.count()

    def heuristic(node, _):
        if not node:
            values.append((yield Job(lambda: 7, urgent=True)))
            yield Solution(problem.optimum)

    jobs = Faulty(lambda: next(count) < losses and "dead")
    problem.search(heuristic=heuristic).run(job_executor=jobs, workers=2)
    assert values == [received]
    assert next(event for event in problem.events if event.kind == "solution").nodes == 1


def test_a_heuristic_can_be_a_plain_list():
    problem = Knapsack(0)
    search = problem.search(heuristic=lambda *_: [Job(lambda: 7), Solution(problem.optimum, "listed")])
    assert search.run().solution.value == "listed"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda problem: problem.search(gap=math.nan), "gap"),
        (lambda problem: problem.search(absolute_gap=-1.0), "gap"),
        (lambda problem: problem.search(order="breadth"), "order"),
        (lambda problem: problem.search().run(workers=0), "workers"),
        (lambda problem: problem.search().run(time_limit=math.nan), "time_limit"),
        (lambda problem: problem.search().run(patience=0), "patience"),
        (lambda problem: problem.search().offer(Solution(math.inf)), "finite objective"),
    ],
)
def test_bad_arguments_are_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call(Knapsack(0))


def test_a_leaf_made_before_any_solution_is_branched_once_there_is_one():
    evaluations = {"early": Evaluation(1.0), "late": Evaluation(5.0, solution=Solution(5.0, "late"))}
    evaluations["below early"] = Evaluation(3.0, solution=Solution(3.0, "below early"))

    def needs_a_cutoff(node, _, cutoff):
        return ["below early"] if node == "early" and cutoff < math.inf else []

    bounds = []
    search = Search(
        [Child("early", 0.0), Child("late", 2.0)],
        lambda node, _: evaluations[node],
        needs_a_cutoff,
        on_event=lambda event: bounds.append(event.bound),
        order="depth",
    )
    outcome = search.run()
    assert (outcome.reason, outcome.solution.objective, outcome.nodes) == ("closed", 3.0, 3)
    assert max(bounds) <= 3.0


def test_a_leaf_without_any_solution_keeps_its_bound_and_remains_for_a_later_search():
    search = Search(["leaf"], lambda *_: Evaluation(1.0), lambda *_: [])
    outcome = search.run()
    assert (outcome.reason, outcome.bound) == ("exhausted", 1.0)
    assert ("leaf", 1.0) in [(child.node, child.bound) for child in search.remaining()]


def test_a_leaf_that_keeps_a_gap_to_a_solution_remains_for_a_later_search():
    search = Search(["leaf"], lambda *_: Evaluation(1.0, solution=Solution(2.0)), lambda *_: [])
    outcome = search.run()
    assert (outcome.reason, outcome.bound) == ("exhausted", 1.0)
    assert [(child.node, child.bound) for child in search.remaining()] == [("leaf", 1.0), (None, math.inf)]
