"""Whether a message opens by telling the model that its last answer was wrong. English only.

A false alarm teaches routing something untrue, so a bare "no", which may answer a question, does
not count, and nor does a complaint about anything but the answer.
"""

from __future__ import annotations

import re

_READ = 240
_LEAD = r"""(?:(?:no+|nope|nah|hm+|um+|ugh|ok(?:ay)?|wait|sorry|but|well|actually|please|dude)
    [\s,.!:-]+)*"""
_ANSWER = r"""(?:(?:that|this|it)(?:[ ](?:fix|change|edit|answer|code|patch))?
    |your[ ](?:\w+[ ])?(?:fix|changes?|edits?|answer|code|patch|solution|query))"""
_VERY = r"(?:(?:still|all|just|also|completely|totally|simply|plain)[ ])*"
_NOT = r"(?:[ ]?n'?t|[ ]not)"
_END = r"(?=[ ]*(?:$|[,.!:;\u2014]|-[ -]|either|at[ ]all|again|and\b|because))"
_CORRECTION = re.compile(
    rf"""{_LEAD}(?:
      (?:wrong|incorrect)(?:[ ](?:file|answer|again))?{_END}
    | {_ANSWER}(?:'?s|[ ]is|[ ]was|[ ]are)[ ]{_VERY}(?:wrong|incorrect)\b
    | {_ANSWER}(?:'?s|[ ]is|[ ]was)[ ]{_VERY}(?:broken|worse){_END}
    | {_ANSWER}(?:'?s|[ ]is|[ ]was)(?:[ ]still)?{_NOT}[ ](?:right|correct|it|true|working){_END}
    | (?:{_ANSWER}(?:'?s|[ ]is|[ ]was){_NOT}|not)[ ]what[ ]i[ ](?:asked|meant|wanted|said)\b
    | (?:{_ANSWER}[ ])?{_VERY}(?:did|does){_NOT}[ ](?:work|help|compile|build|fix[ ]it){_END}
    | (?:{_ANSWER}|you)[ ](?:just[ ])?(?:broke|messed|screwed|made[ ]it[ ]worse|misunderstood)\b
    | you(?:'re|[ ]are|[ ]were)[ ](?:wrong|mistaken)\b
    | you[ ](?:forgot|missed|ignored|made[ ]that[ ]up)\b(?![ ]nothing)
    | (?:(?:it|that|this|(?:the[ ])?(?:tests?|build))(?:'?s|[ ]is|[ ]are)?[ ])?still[ ]
        (?:fail(?:s|ing)?|broken|wrong|crash(?:es|ing)|not[ ]working|the[ ]same[ ]error)
        (?:{_END}|[ ](?:with|on|in|for|at|when|after)\b)
    | same[ ]error{_END}
    | (?:undo|revert)[ ](?:(?:that|this|it){_END}|your[ ](?:last[ ])?(?:changes?|edits?)\b)
    )""",
    re.VERBOSE,
)


def is_correction(message: str) -> bool:
    """Only the opening words are read: the rest is often a pasted log."""
    opening = message[:_READ].strip().partition("\n")[0].lower().replace("\u2019", "'")
    return _CORRECTION.match(" ".join(opening.split())) is not None
