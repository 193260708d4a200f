import pickle

import numpy as np

from pulsefeed.experiment.records import Dose, Event, History, Series
from pulsefeed.runtime.wire import LENGTH, framed
from tests.support.cultures import experiment


def received(message):
    frame = framed(message)
    assert LENGTH.unpack(frame[: LENGTH.size]) == (len(frame) - LENGTH.size,)
    return pickle.loads(frame[LENGTH.size :])


def test_a_history_arrives_whole():
    dot = Series(np.array([1.0, 1.5]), np.array([80.0, 79.0]))
    history = received(History({"dot": dot}, (Event(2, "stirrer", rpm=900),), (Dose(3, 5, False),)))
    assert history.series("dot").time_min.tolist() == [1, 1.5]
    assert history.series("dot").value.tolist() == [80, 79]
    assert (history.events[0].rpm, history.doses[0].confirmed) == (900, False)


def test_settings_of_one_name_are_not_taken_for_each_other():
    careful, bold = (experiment(control={"risk": risk}) for risk in (0.01, 0.2))
    assert [received(own).control.risk for own in (careful, bold, careful)] == [0.01, 0.2, 0.01]
