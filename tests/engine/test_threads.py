import threading
import time
import weakref
from concurrent.futures import CancelledError

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gdl_denoise.engine.threads import in_order, run_all, spans, together, use_threads

# Only a fault makes anything wait this long.
PATIENCE = 20


@given(st.integers(1, 500), st.integers(1, 60))
def test_threads_keep_the_order_of_spans(total, longest):
    with use_threads(3):
        parts = run_all(lambda span: list(range(total))[span], spans(total, longest))
    assert [number for part in parts for number in part] == list(range(total))
    assert max(map(len, parts)) <= longest


@given(st.recursive(st.integers(), lambda branch: st.lists(branch, max_size=12), max_leaves=80), st.integers(1, 5))
def test_nested_work_is_all_done_by_no_more_threads_than_were_asked_for(tree, count):
    used = set()

    def copy(node):
        used.add(threading.get_ident())
        time.sleep(1e-5)
        return run_all(copy, node) if isinstance(node, list) else node

    with use_threads(count):
        assert together(lambda: copy(tree), lambda: copy([tree])) == (tree, [tree])
    assert len(used) <= count


@pytest.mark.parametrize("busy", [0, 1])
def test_a_thread_with_nothing_left_helps_with_the_pieces_of_another(busy):
    apart, pieces_at_once = threading.Barrier(2, timeout=PATIENCE), threading.Barrier(2, timeout=PATIENCE)

    def tile(index):
        apart.wait()
        return sorted(run_all(lambda _: pieces_at_once.wait(), range(2))) if index == busy else None

    with use_threads(2):
        assert run_all(tile, range(2))[busy] == [0, 1]


def test_a_thread_that_waits_within_a_tile_begins_no_other():
    opened, most = [], []

    def tile(index):
        opened.append(threading.get_ident())
        most.append(opened.count(threading.get_ident()))
        run_all(time.sleep, [0.002, 0.01 * (index % 3)])
        opened.remove(threading.get_ident())

    # So that the first tile's pieces are shared out before there are other tiles.
    def late():
        yield 2
        time.sleep(0.001)
        yield from range(12)

    with use_threads(3):
        assert len(list(in_order(tile, late()))) == 13
    assert max(most) == 1


def test_the_first_of_two_jobs_runs_on_the_calling_thread_beside_the_second():
    both = threading.Barrier(2, timeout=PATIENCE)

    def meet():
        both.wait()
        return threading.get_ident()

    with use_threads(2):
        first, second = together(meet, meet)
    assert first == threading.get_ident() != second


def test_the_first_error_in_order_is_raised_and_the_threads_serve_on():
    def fail(number):
        time.sleep(0.02 * (number == 1))
        if number:
            raise ValueError(f"number {number}")

    with use_threads(2):
        with pytest.raises(ValueError, match="number 1"):
            run_all(lambda numbers: run_all(fail, numbers), [[0, 1, 2], [3, 4]])
        assert run_all(abs, [-1, -2, -3]) == [1, 2, 3]


def test_an_interrupt_ends_the_work_on_the_other_threads():
    begun, ended = threading.Event(), []

    def interrupted():
        begun.wait(PATIENCE)
        raise KeyboardInterrupt

    def long():
        begun.set()
        try:
            run_all(time.sleep, [0.01] * 100 * PATIENCE)
        except CancelledError:
            ended.append(threading.current_thread())

    with pytest.raises(KeyboardInterrupt), use_threads(2):
        together(interrupted, long)
    assert [thread.is_alive() for thread in ended] == [False]


def test_few_results_are_held_at_a_time():
    class Result:
        pass

    alive = weakref.WeakSet()

    def make(_):
        alive.add(result := Result())
        return result

    with use_threads(2):
        assert max(len(alive) for _ in in_order(make, range(200))) <= 10
