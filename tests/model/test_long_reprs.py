"""A repr that lists only some states says how many it leaves out."""

import smpsym as sm


def test_reprs_count_the_states_that_they_leave_out():
    model = sm.Model.from_birth_death([1] * 20, [2] * 20)
    assert repr(model.first_passage([3])) == "<first passage to 3>"
    assert repr(model.first_passage(range(1, 21))).endswith("12 and 8 more>")
    assert repr(sm.lifetime(model, dict.fromkeys(range(1, 21), 1))).endswith("12 and 8 more>")
