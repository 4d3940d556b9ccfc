from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController

from gdl_denoise.engine.threads import use_threads

BLAS = ThreadpoolController().select(user_api="blas")
pytestmark = pytest.mark.skipif(not BLAS.lib_controllers, reason="threadpoolctl cannot reach this BLAS")


def limit():
    return BLAS.lib_controllers[0].get_num_threads()


def test_limits_apply_and_are_given_back_whoever_leaves_first():
    def limited_to_three():
        with BLAS.limit(limits=3):
            return limit()

    before = limit()
    with ThreadPoolExecutor(1) as setter:
        # This thread ends, and so leaves the setting to others.
        original = setter.submit(BLAS.limit, limits=2).result()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        calls = [(first, use_threads(1)), (second, use_threads(1))]
        for thread, call in calls:
            thread.submit(call.__enter__).result()
        for thread, call in calls:
            assert thread.submit(limit).result() == 1
            thread.submit(call.__exit__, None, None, None).result()
        after, own = limit(), limited_to_three()
    with ThreadPoolExecutor(1) as setter:
        setter.submit(original.restore_original_limits).result()
    assert (after, own, limit()) == (2, 3, before)
