import gc

from launch.engines.garbage import collecting_seldom
from tests.support.scenarios import inline, walk


def test_a_run_leaves_the_collector_as_it_found_it():
    before = gc.get_threshold()
    inline(walk())
    assert gc.get_threshold() == before


def test_uses_that_overlap_restore_the_threshold():
    before, first, second = gc.get_threshold(), collecting_seldom(), collecting_seldom()
    first.__enter__()
    second.__enter__()
    assert gc.get_threshold()[0] > before[0]
    first.__exit__(None, None, None)
    second.__exit__(None, None, None)
    assert gc.get_threshold() == before
