import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from malariafit.interrupts import interrupts_held


@pytest.fixture(autouse=True)
def usual_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


class PressesWhenFreed:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


def steps_taken(*steps):
    taken = 0
    with pytest.raises(KeyboardInterrupt), interrupts_held() as raise_if_pressed:
        actions = {
            "press": lambda: signal.raise_signal(signal.SIGINT),
            "press in a finaliser": PressesWhenFreed,
            "check": raise_if_pressed,
        }
        for step in steps:
            actions[step]()
            taken += 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    return taken


def test_ctrl_c_in_a_finaliser_is_not_lost():
    assert steps_taken("check", "press in a finaliser", "check", "check") == 2


def test_it_is_raised_at_the_end_at_the_latest():
    assert steps_taken("press") == 1


def test_a_second_press_acts_at_once():
    assert steps_taken("press", "press", "check") == 1


def handler_inside():
    with interrupts_held():
        return signal.getsignal(signal.SIGINT)


def test_other_threads_and_a_program_s_own_handler_are_left_alone():
    with ThreadPoolExecutor() as pool:
        assert pool.submit(handler_inside).result() is signal.default_int_handler
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    assert handler_inside() is signal.SIG_IGN
