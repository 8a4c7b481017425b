import pytest

from turnout import estimate_tokens
from turnout.schemas import secrets
from turnout.schemas.money import dollars

BODY = "Zq8vK2mXw9Lr4Tb7Yc1Nd6Hf3Js5Pg0AeU2i"


@pytest.mark.parametrize(
    "secret",
    [
        *(prefix + BODY for prefix in ("sk-", "sk-proj-", "sk-or-v1-", "xai-", "ghp_", "AIza")),
        "AKIA" + BODY[:16].upper(),
        f"Bearer {BODY}",
        f"eyJ{BODY}.eyJ{BODY}.{BODY}",
        f"postgresql://app:{BODY}@",
        f"redis://:a${BODY}@",
        f"key:\\nsk-{BODY}",
        f"\x1b[32mAIza{BODY}",
        f"KEY_sk-ant-{BODY}",
        f"-----BEGIN RSA PRIVATE{' '}KEY-----\n{BODY}\n{BODY}\n-----END RSA PRIVATE KEY-----",
    ],
)
def test_known_shapes_are_masked_and_found(secret):
    masked = secrets.mask(f"é\nkey = '{secret}' after")
    assert BODY[:16].lower() not in masked.lower()
    assert masked.startswith("é\nkey = '") and masked.endswith("' after")
    assert secrets.mask(masked) == masked
    assert [line for line, _ in secrets.find(f"é\nkey = '{secret}'")] == [2]


@pytest.mark.parametrize(
    "code",
    [
        "api_key = os.environ['OPENAI_API_KEY']",
        "class task-runner-configuration-manager sk-learn-compatible-estimator-wrapper",
        'headers = {"Authorization": f"Bearer {token}"}',
        "commit 9fceb02d0ae598e95dc970b74767f19372d61af8",
        "if line == '-----BEGIN PRIVATE KEY-----':",
        "Bearer authentication/authorization, -----BEGIN PRIVATE KEY----- and then a long sentence",
        "postgres://app:${PASSWORD}@db postgres://{user}:{password}@db",
        "http://localhost:8080/users/@me",
    ],
)
def test_ordinary_code_is_left_alone(code):
    assert secrets.mask(code) == code


def test_han_text_is_not_underestimated():
    assert 7900 <= estimate_tokens("漢" * 10_000) <= 15_000


@pytest.mark.parametrize(
    ("value", "shown"),
    [(5, "$5.00"), (0, "$0.00"), (0.5, "$0.50"), (0.000012, "$0.000012"), (None, "unknown")],
)
def test_amounts_keep_the_digits_that_matter(value, shown):
    assert dollars(value) == shown
