"""OpenAI's Responses, used without server-side state: the log holds the conversation."""

from __future__ import annotations

from collections.abc import Iterator

import msgspec

from turnout.adapters.failures import classify
from turnout.adapters.http import wire
from turnout.adapters.http.dialects import level
from turnout.adapters.http.wire import Deltas, Json, Wire, tokens
from turnout.schemas.messages import Image, Message, Reasoning, Text, ToolCall, ToolResult

_DELTAS = {
    "response.output_text.delta": "text",
    "response.refusal.delta": "text",
    "response.reasoning_summary_text.delta": "reasoning",
    "response.reasoning_text.delta": "reasoning",
}
_LEAST_OUTPUT = 16


class Responses(Wire):
    path = "/responses"

    def body(self) -> Json:
        request, schema, limit = (
            self.request,
            self.request.output_schema,
            self.request.max_output_tokens,
        )
        shape = None
        if schema is not None:
            named = {"name": "answer", "schema": schema, "strict": wire.is_strict(schema)}
            shape = {"format": {"type": "json_schema", **named}}
        return wire.without_blanks(
            {
                "model": request.name,
                "instructions": request.system,
                "input": [item for message in request.messages for item in _items(message)],
                "stream": True,
                "store": False,
                "tools": [
                    {"type": "function", "strict": False, **msgspec.to_builtins(tool)}
                    for tool in request.tools
                ],
                "text": shape,
                "max_output_tokens": limit and max(limit, _LEAST_OUTPUT),
                "reasoning": self.effort and {"effort": level(self.effort)},
                "include": ["reasoning.encrypted_content"] * request.facts.supports_thinking,
            }
        )

    def feed(self, event: Json) -> Deltas:
        kind = event.get("type", "")
        if kind in _DELTAS:
            yield from self.add(
                _DELTAS[kind] + str(event.get("item_id")), _DELTAS[kind], event["delta"]
            )
        elif kind == "response.output_item.done":
            yield from self._item(event["item"])
        elif kind in ("response.completed", "response.incomplete", "response.failed"):
            yield from self._finish(event["response"], kind.removeprefix("response."))
        elif event.get("object") == "response":
            yield from self._finish(event, event["status"])

    def _item(self, item: Json) -> Deltas:
        """A finished item. What already came as deltas is not taken twice."""
        if item["type"] == "function_call":
            part = self.part(("tool", item["call_id"]), "tool")
            part.id, part.name, part.pieces = item["call_id"], item["name"], [item["arguments"]]
        elif item["type"] in ("message", "reasoning"):
            kind = "text" if item["type"] == "message" else "reasoning"
            key = kind + str(item.get("id"))
            if not any(part.kind == kind and part.pieces for part in self.parts.values()):
                for piece in (*(item.get("summary") or ()), *(item.get("content") or ())):
                    yield from self.add(key, kind, piece.get("text") or piece.get("refusal"))
            if item.get("encrypted_content"):
                kept = ("type", "id", "summary", "encrypted_content")
                self.part(key, kind).signed = {name: item[name] for name in kept if name in item}

    def _finish(self, response: Json, status: str) -> Deltas:
        if usage := response.get("usage"):
            self.usage = wire.inclusive_usage(
                usage.get("input_tokens"),
                usage.get("input_tokens_details"),
                tokens(usage.get("output_tokens")),
            )
        if status not in ("completed", "incomplete"):
            raise classify(None, response.get("error") or f"the response is {status}")
        for item in response.get("output") or ():
            yield from self._item(item)
        reason = (response.get("incomplete_details") or {}).get("reason")
        cut = status == "incomplete" or response.get("status") == "incomplete"
        self.stop = "refusal" if reason == "content_filter" else "max_tokens" if cut else "end"


def _items(message: Message) -> Iterator[Json]:
    if message.role == "user":
        parts = [_input(block) for block in message.content if isinstance(block, Text | Image)]
        yield {"type": "message", "role": "user", "content": parts}
        return
    for block in message.content:
        match block:
            case Text():
                said = [{"type": "output_text", "text": block.text, "annotations": []}]
                yield {"type": "message", "role": "assistant", "content": said}
            case Reasoning(signed={"encrypted_content": _}) if block.signed:
                yield block.signed
            case ToolCall():
                arguments = wire.json_text(block.arguments)
                call = {"call_id": block.id, "name": block.name, "arguments": arguments}
                yield {"type": "function_call", **call}
            case ToolResult():
                text, pictures = (
                    wire.result_text(block),
                    [p for p in block.content if isinstance(p, Image)],
                )
                output = [_input(Text(text)), *map(_input, pictures)] if pictures else text
                yield {"type": "function_call_output", "call_id": block.call_id, "output": output}


def _input(block: Text | Image) -> Json:
    if isinstance(block, Text):
        return {"type": "input_text", "text": block.text}
    return {"type": "input_image", "image_url": wire.data_url(block), "detail": "auto"}
