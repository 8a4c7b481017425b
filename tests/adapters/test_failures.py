import time
from email.utils import formatdate

import pytest

from turnout.adapters.failures import classify


def error(message="no", **fields):
    return {"error": {"message": message, **fields}}


BAD_KEY = error(
    "API key not valid.", status="INVALID_ARGUMENT", details=[{"reason": "API_KEY_INVALID"}]
)


@pytest.mark.parametrize(
    ("status", "body", "failure"),
    [
        (400, error("Your credit balance is too low", type="invalid_request_error"), "billing"),
        (402, "Payment Required", "billing"),
        (429, error(code="insufficient_quota"), "billing"),
        (429, error(status="RESOURCE_EXHAUSTED"), "rate_limit"),
        (400, BAD_KEY, "auth"),
        (400, [BAD_KEY], "auth"),
        (401, "", "auth"),
        (403, error(), "auth"),
        (
            403,
            error(code=403, metadata={"reasons": ["x"], "flagged_input": "y"}),
            "invalid_request",
        ),
        (400, error("line 429 of request 401 has a 503 rate limit"), "invalid_request"),
        (500, error("upstream said 401 unauthorized"), "server_error"),
        (400, error(code="context_length_exceeded"), "context_overflow"),
        (400, error(type="exceed_context_size_error"), "context_overflow"),
        (400, error("prompt is too long: 250000 tokens"), "context_overflow"),
        (404, error("no such model"), "invalid_request"),
        (504, "<html>Gateway Timeout</html>", "timeout"),
        (529, error(type="overloaded_error"), "server_error"),
        (None, error(type="rate_limit_error"), "rate_limit"),
        (None, "connect ECONNREFUSED 127.0.0.1:9", "network"),
        (None, error(code=402), "billing"),
        (None, "something broke near 401", "server_error"),
    ],
)
def test_status_and_typed_fields_decide_the_class(status, body, failure):
    assert classify(status, body).failure == failure


@pytest.mark.parametrize(
    ("headers", "body", "seconds"),
    [
        ({"retry-after": "7"}, "", 7),
        ({"retry-after-ms": "1500"}, "", 1.5),
        ({"retry-after": formatdate(0)}, "", 0),
        ({"retry-after": "1e99"}, "", 86_400),
        ({"retry-after": "soon"}, "", None),
        ({}, error(details=[{"retryDelay": "12s"}]), 12),
    ],
)
def test_retry_after_is_read_within_a_bound(headers, body, seconds):
    assert classify(429, body, headers).retry_after == seconds


def test_retry_after_as_a_date():
    headers = {"retry-after": formatdate(time.time() + 3600, usegmt=True)}
    assert classify(429, "", headers).retry_after == pytest.approx(3600, abs=60)
