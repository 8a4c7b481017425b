"""The shell tool. Outside a sandbox, a command can do whatever the user can."""

from __future__ import annotations

import asyncio
import codecs
from contextlib import suppress
from typing import Annotated

from pydantic import Field

from turnout import Router
from turnout.adapters.processes import Limits, TimedOut, TooMuchOutput, spawn
from turnout.adapters.sandbox import contained
from turnout.agent.progress import ToolOutput, tell
from turnout.agent.threads import off_loop
from turnout.agent.tools.files import encoding_note, inside
from turnout.agent.tools.shell_env import in_shell, own_temporary, shell_environment
from turnout.agent.tools.terminal import as_shown
from turnout.agent.tools.tool import Tool, ToolContext, ToolError
from turnout.schemas.decoding import decode
from turnout.schemas.text import clipped, well_formed

_CANCELLED = "[stopped: the turn was cancelled before the command finished]"
_ROOM_FOR_NOTES = 120


def shell_tool(router: Router) -> Tool:
    async def shell(
        context: ToolContext,
        command: str,
        timeout_seconds: Annotated[int, Field(ge=1, le=1800)] = 120,
    ) -> str:
        """Run a shell command in the workspace. It gets no input, and leaves nothing running."""
        root = inside(context, ".").root
        # A command can write anywhere, so allowing them all would let a worker reach the policy.
        await context.require("shell", "Run a command", command, always_ask=context.is_worker)
        providers = (await off_loop(router.policy)).resolved.providers
        output, limits = bytearray(), Limits(total_seconds=timeout_seconds, output_bytes=8 << 20)
        env, argv = shell_environment(router.env, providers.values()), in_shell(command)
        if box := context._confinement:
            argv = contained(argv, box.sandbox, [root, box.temporary])
            env |= own_temporary(box.temporary, caches=True)
        letters = codecs.getincrementaldecoder("utf-8")("replace")
        async with spawn(
            argv,
            env=env,
            limits=limits,
            cwd=root,
            merge_stderr=True,
        ) as child:
            try:
                async for chunk in child.output():
                    output += chunk
                    if piece := letters.decode(chunk):
                        await tell(context._listener, ToolOutput(context.call_id, piece))
                problem = f"exit status {child.status}" if child.status else ""
            except (TimedOut, TooMuchOutput) as error:
                problem = f"stopped: it {error}"
            except asyncio.CancelledError:
                whole_letters = len(output) - len(letters.getstate()[0])
                await off_loop(_keep_partial, context, bytes(output[:whole_letters]))
                raise
        text = await off_loop(_as_text, bytes(output))
        if problem:
            raise ToolError(f"{text}\n[{problem}]".lstrip())
        return text

    return Tool(shell)


def _keep_partial(context: ToolContext, output: bytes) -> None:
    """Set in the thread, so that a second cancel cannot lose it."""
    text = clipped(well_formed(_as_text(output)), context.room - _ROOM_FOR_NOTES)
    context.if_cancelled = f"{text}\n{_CANCELLED}".lstrip()


def _as_text(output: bytes) -> str:
    # UTF-8 first, or the NULs of `find -print0` could be taken for UTF-16.
    with suppress(UnicodeDecodeError):
        return as_shown(output.decode())
    if (decoded := decode(output)) is None:
        return as_shown(output.decode(errors="replace"))
    return as_shown(decoded.encoding.mended(decoded.exact)) + encoding_note(decoded)
