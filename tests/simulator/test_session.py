from hypothesis import given
from hypothesis import strategies as st

from simulator.ring import Ring
from simulator.session import ServerBehaviour, Session


@given(
    st.lists(
        st.sampled_from(
            "SLPROTO 4.0 STATION SELECT DATA TIME ALL END INFO XX_A FF 2020,1,1,0,0,0 é".split(" ")
            + ["\r"] * 6
        )
    )
)
def test_the_simulator_answers_any_commands(words):
    reply = Session(Ring(), ServerBehaviour()).receive_data(" ".join(words).encode())
    assert reply[:2] in (b"", b"OK", b"ER", b"SL", b"SE")


def test_server_acts_on_a_bare_cr_and_is_silent_in_batch_mode():
    session = Session(Ring(), ServerBehaviour())
    assert session.receive_data(b"station  AA XX\r") == b"OK\r\n"
    assert (
        session.receive_data(b"SELECT not-one\nBATCH\r\nSELECT not-one\rDATA\r")
        == b"ERROR\r\nOK\r\n"
    )
