"""One of several processes that open a log at the same moment."""

from turnout import Router


def write_thirty_turns(policy, db, everyone, session_id):
    everyone.wait(60)
    with Router.open(policy, db, assume_configured=True) as router:
        session = router.session(session_id)
        for _ in range(30):
            with session.begin_turn("hi") as turn:
                turn.call_succeeded(cost_usd="0.01")
