"""The one message format. Every vendor's wire format converts to and from it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import replace

from turnout.schemas.secrets import mask, mask_all
from turnout.schemas.wire_json import mended, one_object

INVALID_JSON = "invalid_json"
REFUSED = "refused"
"""The key in a message's `native` that keeps it from being sent to a model again."""
MAX_IMAGE_BYTES = 20 << 20


class _Block(Struct, frozen=True, omit_defaults=True, tag_field="type"):
    pass


class Text(_Block, frozen=True, tag="text"):
    text: str


class Image(_Block, frozen=True, tag="image"):
    """A picture, as base64 `data` or as a `url` that the provider fetches."""

    media_type: str = "image/png"
    data: str = ""
    url: str = ""


def image_type(data: bytes) -> str | None:
    """The media type of a picture that providers take, by its first bytes."""
    starts = {b"\x89PNG": "png", b"\xff\xd8\xff": "jpeg", b"GIF8": "gif"}
    kind = next((kind for start, kind in starts.items() if data.startswith(start)), None)
    kind = "webp" if data[:4] == b"RIFF" and data[8:12] == b"WEBP" else kind
    return kind and f"image/{kind}"


class Reasoning(_Block, frozen=True, tag="reasoning"):
    """A model's thinking. It goes back, unchanged, only to the provider that wrote it."""

    text: str = ""
    signed: dict[str, Any] | None = None
    """The provider's signature or encrypted form, in its own wire fields."""


class ToolCall(_Block, frozen=True, tag="tool_call"):
    id: str
    name: str
    arguments: dict[str, Any] = {}
    signed: dict[str, Any] | None = None


def parse_arguments(text: str) -> dict[str, Any]:
    """A tool call's JSON. What is no JSON object is kept as text, for the tool to refuse."""
    found = one_object(text)
    arguments: dict[str, Any] = mended({INVALID_JSON: text} if found is None else found)
    return arguments


class ToolResult(_Block, frozen=True, tag="tool_result"):
    call_id: str
    content: tuple[Text | Image, ...] = ()
    is_error: bool = False

    @property
    def text(self) -> str:
        return "\n".join(part.text for part in self.content if isinstance(part, Text))


Block = Text | Image | Reasoning | ToolCall | ToolResult


class ToolDefinition(Struct, frozen=True):
    name: str
    description: str
    parameters: dict[str, Any]
    """A JSON Schema."""


class Message(Struct, frozen=True, omit_defaults=True):
    role: Literal["system", "user", "assistant", "tool"]
    content: tuple[Block, ...]
    model: str | None = None
    """Which model wrote an assistant message."""
    native: dict[str, Any] | None = None
    """What that model's transport needs to go on from here, such as a CLI's own session id."""

    @property
    def text(self) -> str:
        return "\n".join(block.text for block in self.content if isinstance(block, Text))

    @property
    def tool_calls(self) -> list[ToolCall]:
        return [block for block in self.content if isinstance(block, ToolCall)]

    def blocks(self) -> Iterator[Block]:
        """Every block, those inside tool results included."""
        for block in self.content:
            yield block
            if isinstance(block, ToolResult):
                yield from block.content

    def masked(self) -> Message:
        """The message as it may be stored. A signature does not survive a change to its text."""
        return masked_by(self, mask)


def masked_by(message: Message, hide: Callable[[str], str]) -> Message:
    blocks = (_masked(block, hide) for block in message.content)
    return replace(message, content=tuple(block for block in blocks if block is not None))


def _masked(block: Block, hide: Callable[[str], str]) -> Any:
    match block:
        case Text():
            return Text(hide(block.text))
        case Image():
            return replace(block, url=hide(block.url))
        case ToolResult():
            return replace(block, content=tuple(_masked(part, hide) for part in block.content))
        case ToolCall():
            arguments = mask_all(block.arguments, hide)
            if arguments == block.arguments:
                return block
            return ToolCall(block.id, block.name, arguments)
        case Reasoning():
            if not block.signed:
                return Reasoning(hide(block.text))
            return block if hide(block.text) == block.text else None
