"""A session, and its turns' links to it: beginning, delegating and retrying."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from turnout.engine import delegation, side_requests
from turnout.engine.caller import SideRequest
from turnout.engine.compaction import Compaction, Summariser, due
from turnout.engine.decider import Decided, Decider
from turnout.engine.edits import EditLog
from turnout.engine.held_turn import SharedTurn
from turnout.engine.history import SessionHistory
from turnout.engine.hot_reload import LivePolicy
from turnout.engine.pending_turn import PendingTurn
from turnout.engine.session_start import Start, ensure_started
from turnout.engine.session_status import SessionStatus, session_status
from turnout.engine.skills import WorkspaceSkills
from turnout.engine.turn import LockedTurn
from turnout.engine.turn_request import (
    TurnRequest,
    checked_client,
    request_again,
    request_for,
    stored_key,
)
from turnout.journal.conversation import whole_conversation
from turnout.journal.journal import Journal
from turnout.policy.skills import Skill
from turnout.queries.decisions import DECISIONS
from turnout.queries.turns import TurnRecord, recent_turns
from turnout.routing.chain import decide
from turnout.routing.context import Context
from turnout.routing.pinning import is_pinned
from turnout.schemas import arguments, events as ev
from turnout.schemas.clients import ClientRequest
from turnout.schemas.decision import Escalation, NoModelAvailable
from turnout.schemas.errors import LogError, TurnError
from turnout.schemas.messages import Image, Message
from turnout.schemas.models import TIERS, Tier
from turnout.schemas.policy import provider_of
from turnout.schemas.tokens import estimate_tokens


class Session(SessionHistory):
    """One conversation, whichever process carries it on. Made by `Router.session`."""

    def __init__(
        self,
        start: Start,
        journal: Journal,
        policy: LivePolicy,
        decider: Decider,
        open_turns: dict[str, Turn],
    ) -> None:
        state = ensure_started(journal, start)
        super().__init__(start._replace(role=state.role, parent=state.parent), journal, policy)
        self._decider, self._open_turns = decider, open_turns
        self.user = state.user
        """Who began it."""
        self._home = start.working_folder(state)
        self.workspace = start.works_in or self._home
        """An absolute path, fixed when the session was created. In a worktree, its copy there."""
        self._skills = WorkspaceSkills(policy, self._home)
        self.edits = EditLog(journal, self._start, policy)
        """The record of changed files, which Turnout's own agent keeps for `/diff` and `/undo`."""

    def __repr__(self) -> str:
        return f"<Session {self.id}>"

    @property
    def open_turn(self) -> Turn | None:
        """The turn that this router has open in the session, if any."""
        own = [turn for turn in list(self._open_turns.values()) if turn.session.id == self.id]
        if own:
            # While the log is away, the last that we knew is the best answer.
            with self._journal, suppress(LogError):
                self._journal.catch_up()
                own = [turn for turn in own if turn._held.is_held()]
        return own[-1] if own else None

    def begin_turn(
        self,
        message: str,
        *,
        has_images: bool = False,
        has_tools: bool = False,
        has_system_prompt: bool = False,
        requires_structured_output: bool = False,
        estimated_input_tokens: int | None = None,
        overhead_tokens: int = 0,
        images: Iterable[Image] = (),
        pin: str | Escalation | None = None,
        key: str | None = None,
        client: ClientRequest | None = None,
        attachments: Iterable[str] = (),
    ) -> Turn:
        """Choose the model for a user's message, record why, and lock the turn to it.

        The default token estimate is the conversation so far, the message, and `overhead_tokens`
        for the system prompt and tool definitions. `images` are stored with the message;
        `has_images` only says that there are some. `attachments` are texts that go with the
        message, and that no rule reads. `pin` names the one model that may be used.

        With a `key`, any process can go on with the turn by `resume`, and the session's next turn
        ends it. `client` describes a request that another program wrote; `overhead_tokens` is then
        the size of all of it.

        Raises `UnknownAlias`, `NoModelAvailable`, or `TurnError` if a turn is still open.
        """
        request = request_for(
            message,
            has_images=has_images,
            has_tools=has_tools,
            has_system_prompt=has_system_prompt,
            requires_structured_output=requires_structured_output,
            estimated_input_tokens=estimated_input_tokens,
            overhead_tokens=overhead_tokens,
            images=images,
        )
        if isinstance(pin, Escalation):
            request.escalation, request.retry_of, pin = pin, pin.from_turn, pin.model
        request.pin = None if pin is None else arguments.text(pin, "pin")
        request.key = None if key is None else stored_key(key)
        request.client = None if client is None else self._client(client)
        if attachments:
            texts = arguments.several(attachments, "attachments", (str,))
            request.attachments = tuple(arguments.text(each, "an attachment") for each in texts)
        return self._begin(request)

    def resume(self, key: str | None = None) -> Turn | None:
        """The turn that was begun with this key, or with no key the latest that had one.

        It keeps its model and takes more calls, even if it has ended. The last sixteen are found.
        """
        return self._resume(None if key is None else stored_key(key))

    def side_request(
        self, kind: str, client: ClientRequest, *, pin: str | None = None
    ) -> SideRequest | Turn:
        """A call with no decision, billed to this session with `kind` as its role.

        A `compaction` or a `count` stays on the session's warm model, and others get the requested
        one. A `title` that a rule moves is a turn in a child session. Raises `TurnError` if no
        model can take it.
        """
        kind, client = arguments.label(kind, "kind"), self._client(client)
        request = TurnRequest(
            "", client=replace(client, kind="title") if kind == "title" else client
        )
        request.pin = None if pin is None else arguments.text(pin, "pin")
        pending = self._decider.prepare(request, self._start, self._skills)
        with self._journal.acting_for(self._start.user):
            context = self._peek(pending)
            if pin is not None or not side_requests.is_routed(kind, context):
                model, start = (
                    side_requests.model_for(kind, context),
                    self._start._replace(role=kind),
                )
                held = SharedTurn(self._journal, start, None, lambda: None)
                return SideRequest(self._journal, start, held, context.book, model, context.inputs)
        name = f"{self.id[:190]}/title"
        start = self._start._replace(name=name, workspace=self._home, role=kind, parent=self.id)
        return self._other(start)._begin(replace(request, key=stored_key(kind)))

    def command(self, text: str, *, width: int = 80) -> str | None:
        """Run a slash command and return what to show. None if `text` is just a message."""
        if not arguments.text(text, "a command").lstrip().startswith("/"):
            return None
        from turnout.engine.commands import run

        columns = int(min(max(arguments.number(width, "width", -1e12), 40), 10_000))
        with self._journal.acting_for(self._start.user):
            reply = run(text, self.id, self._journal, self._policy, columns)
            # `/route override` is the one thing that moves an open turn.
            locked = self._journal.state.session(self.id).turn
            if locked and (turn := self._open_turns.get(locked.id)):
                turn._model = locked.model
            return reply

    def compaction(
        self, *, overhead_tokens: int = 0, next_message: str = "", cause: str | None = None
    ) -> Compaction | None:
        """Plan to shorten the conversation, if that is due and would help.

        In a turn it is due at `context.compact_at` or near the end of the model's window. Between
        turns, it is due if `next_message` would not fit the last model. A `cause` of `user` or
        `overflow` makes it due now.
        """
        overhead = arguments.whole(overhead_tokens, "overhead_tokens")
        coming = estimate_tokens(arguments.text(next_message, "next_message"))
        if cause is not None:
            arguments.one_of(cause, "cause", ("user", "overflow"))
        turn, journal = self.open_turn, self._journal
        with journal.acting_for(self._start.user):
            by = (
                Summariser(turn.model, turn._book, turn._inputs, turn._held)
                if turn
                else self._last_model()
            )
            return by and due(journal, self._start, by, cause, overhead, coming)

    def _last_model(self) -> Summariser | None:
        """None if nothing has been said. Hold the journal."""
        self._journal.catch_up()
        if not self._journal.state.session(self.id).text_tokens:
            return None
        request = TurnRequest("", estimated_input_tokens=0)
        context = self._peek(
            self._decider.prepare(request, self._start, self._skills, learns=False)
        )
        model = side_requests.model_for("compaction", context)
        return Summariser(model, context.book, context.inputs, None)

    def messages(self, *, as_typed: bool = False) -> list[Message]:
        """The whole conversation as stored, or with `as_typed` the form that is for sending.

        That is as compactions have left it, with this router's own messages unmasked. During a
        turn it is `Turn.messages`.
        """
        if not as_typed:
            return whole_conversation(self._journal.store, self.id)
        if turn := self.open_turn:
            return turn.messages()
        with self._journal:
            self._journal.catch_up()
            return self._journal.conversation(self.id).messages(self._journal.unmasked)

    def turns(self, last: int = 20, *, before: str | None = None) -> list[TurnRecord]:
        """The latest turns with their messages, or those before a turn. The rest are not read."""
        return recent_turns(self._journal.store, self.id, arguments.whole(last, "last"), before)

    def status(self) -> SessionStatus:
        """The model, the spend and the banners that hold right now. Cheap enough to poll."""
        with self._journal.acting_for(self._start.user):
            return session_status(self._journal, self._policy, self.id)

    def skills(self) -> list[Skill]:
        """The skills that this session's workspace can see."""
        return self._skills.listed()

    def protected_paths(self) -> list[str]:
        """What a worker must not change: the policy file, the log and the skill folders."""
        log = self._journal.store.name
        files = (self._policy.file.path, log, f"{log}-wal", f"{log}-shm", *self._skills.folders())
        return [os.path.realpath(path) for path in files if path and os.path.isabs(path)]

    def _peek(self, pending: PendingTurn) -> Context:
        """For a side request, which may need the warm model as a guest."""
        self._journal.catch_up()
        warm = side_requests.warm_model(self._journal.state.session(self.id))
        return self._decider.peek(pending, warm)

    def _other(self, start: Start) -> Session:
        return Session(start, self._journal, self._policy, self._decider, self._open_turns)

    def _client(self, client: object) -> ClientRequest:
        found = checked_client(client)
        with self._journal:
            naming, asked = self._policy.naming, found.requested_model
        if asked is None or naming.guests(asked, unchecked=True):
            return found
        return replace(found, requested_model=naming.require(asked))

    def _begin(self, request: TurnRequest) -> Turn:
        if request.client and self._start.parent:
            request = self._kept_private(request, self._start.parent)
        pending = self._decider.prepare(request, self._start, self._skills)
        with self._journal.acting_for(self._start.user):
            try:
                decided = self._decider.record(pending)
            except NoModelAvailable:
                if told := delegation.ended(request, self.id, "no_model_available_for_tier"):
                    self._journal.append(lambda: told)
                raise
            if decided is None:
                return self._resume(request.key) or self._begin(request)
            turn = Turn(self, request, decided)
            if request.key is None:
                self._open_turns[decided.turn_id] = turn
            return turn

    def _kept_private(self, request: TurnRequest, parent_id: str) -> TurnRequest:
        """A sub-agent's task may repeat what its parent was told."""
        with self._journal:
            parent = self._journal.state.session(parent_id)
            private = parent.private_turns and parent.keyed
            return replace(request, pin=parent.keyed[-1].model) if private else request

    def _resume(self, key: str | None) -> Turn | None:
        with self._journal:
            self._journal.catch_up()
            state = self._journal.state.session(self.id)
            keyed = next((each for each in reversed(state.keyed) if key in (None, each.key)), None)
            event = keyed and self._journal.store.at(keyed.decided_at, DECISIONS)
            if not (keyed and event):
                return None
            decision, request = event.payload, request_again(event, keyed.key)
            book = self._policy.book_of(decision.policy_revision).including(decision.inputs.guests)
            private = provider_of(keyed.model) in state.private_turns
            decided = Decided(
                keyed.id, keyed.model, request.message, decision, book, private, False, True
            )
            return Turn(self, request, decided)


class Turn(LockedTurn):
    """Made by `Session.begin_turn`. To a `LockedTurn` it adds the ways to begin another."""

    def __init__(self, session: Session, request: TurnRequest, decided: Decided) -> None:
        super().__init__(
            session._journal,
            session._start,
            request,
            decided,
            lambda: session._open_turns.pop(decided.turn_id, None),
        )
        self.session = session

    @property
    def can_delegate(self) -> bool:
        """False for a worker, and for a pinned or private turn, whose text is for its own model."""
        winner, inputs = self.decision.winner, self.decision.inputs
        pinned = winner and is_pinned(winner, inputs, self._book.policy)
        return self.facts.can_delegate and inputs.tier is None and not (pinned or self._private)

    def delegate(
        self, tier: Tier, task: str, *, tool_use_id: str | None = None, **needs: Any
    ) -> Turn:
        """Route a worker's turn in a child session. `needs` are those of `Session.begin_turn`.

        Ending, failing or cancelling the worker's turn records how the delegation went. Raises
        `NoModelAvailable` if no model at that tier or above can take it.
        """
        if not self.can_delegate:
            raise TurnError(f"this turn on {self.model} may not delegate; see turn.can_delegate")
        request = replace(
            request_for(task, **needs),
            tier=arguments.one_of(tier, "tier", TIERS),
            planner=(self.session.id, self.id),
        )
        name = delegation.worker_id(self._journal, self.session.id)
        started = delegation.started(name, tier, tool_use_id)
        with self._journal:
            self._held.append()
            worker = self.session._other(
                self._start._replace(
                    name=name,
                    workspace=self.session._home,
                    role="worker",
                    parent=self.session.id,
                )
            )
            self._held.append(self._held.draft(started))
        return worker._begin(request)

    @property
    def can_retry(self) -> bool:
        """Whether `retry` would find another model for an open turn that has had no output."""
        client, decider = self._request.client, self.session._decider
        if self.picked_by_user or (client and client.keeps_model):
            return False
        pending = decider.prepare(self._again(), self._start, self.session._skills)
        with self._journal.acting_for(self._start.user):
            context = decider.peek(pending)
            keyed = context.session.keyed_turn(self.id)
            waiting = self._held.is_held() and not (keyed and keyed.spoke)
            return waiting and decide(context).model is not None

    def _again(self) -> TurnRequest:
        failed = (*self._request.failed_models, self.model)
        return replace(self._request, retry_of=self.id, failed_models=failed)

    def retry(self) -> Turn:
        """Fail this turn and route its message again, with this model counted as unavailable."""
        if self._held.ending is not None and self._request.planner:
            raise TurnError("this worker's delegation is over; delegate the task again")
        self._held.finish(ev.TurnFailed())
        return self.session._begin(self._again())
