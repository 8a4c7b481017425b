"""The protocols. A new one is a module here, and a name in this list."""

from turnout.council.protocols import analyze, ask, consensus, review, voting

PROTOCOLS = {
    protocol.name: protocol
    for protocol in (
        ask.ASK,
        review.REVIEW,
        consensus.CONSENSUS,
        voting.VOTE,
        voting.QUORUM,
        voting.DEBATE,
        analyze.ANALYZE,
        ask.TURN,
    )
}
