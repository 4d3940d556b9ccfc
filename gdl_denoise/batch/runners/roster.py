"""Which workers a cluster has, and which of them are fit for a task."""

import asyncio
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gdl_denoise
from gdl_denoise.batch.runners import deadlines
from gdl_denoise.batch.runners.link import ClusterProblem, Link
from gdl_denoise.batch.runners.worker import Needs, Profile, inspect
from gdl_denoise.files.problems import explain

_POLL_SECONDS = 0.25
# The list of a large cluster is costly for its scheduler.
_POLL_SECONDS_PER_WORKER = 0.005
_RETRY_SECONDS = 2


@dataclass(eq=False)
class Member:
    address: str
    state: dict[str, Any]  # as the scheduler tells it
    joined: float
    heard: float
    inspection: "asyncio.Task[None] | None" = None
    profile: Profile | None = None
    unfitness: str | None = None  # what rules it out for the whole run
    is_unreachable: bool = False
    is_silent: bool = False
    is_gone: bool = False
    has_succeeded: bool = False

    @property
    def slots(self) -> int:
        return int(self.state["nthreads"])

    @property
    def seat(self) -> str:
        """The same for a worker and those that its nanny starts in its place."""
        return self.state.get("nanny") or self.address

    @property
    def equipment(self) -> tuple[str, int] | None:
        """What may let one worker do a file that another cannot."""
        return (self.profile.packages, self.state["memory_limit"]) if self.profile else None

    @property
    def trouble(self) -> str | None:
        if self.unfitness:
            return self.unfitness
        if self.is_silent:
            return "has stopped answering"
        if self.is_unreachable:
            return "does not answer the check of its version and files"
        if self.state.get("status") == "paused":
            return "is paused at its memory limit"
        return None

    @property
    def is_being_inspected(self) -> bool:
        return self.profile is None and not self.trouble

    @property
    def is_usable(self) -> bool:
        return self.profile is not None and not self.trouble and self.state.get("status", "running") == "running"

    def leave_out_for(self, unmet: Needs) -> bool:
        """What is out of reach here too is the file's fault, not the worker's."""
        if path := unmet.first_met():
            self.unfitness = f"has no access to {path}; workers need the same files at the same paths"
        return path is not None


class Roster:
    def __init__(self, link: Link, clock: deadlines.Clock, needs: Needs, warn: Callable[[str], None]) -> None:
        self._link, self._clock, self._needs, self._warn = link, clock, needs, warn
        self._members: dict[str, Member] = {}
        self._asking: asyncio.Task[dict[str, dict[str, Any]]] | None = None
        self._heard = clock.now
        self._told: set[str] = set()

    @property
    def members(self) -> list[Member]:
        return list(self._members.values())

    @property
    def usable(self) -> list[Member]:
        return [member for member in self._members.values() if member.is_usable]

    @property
    def is_current(self) -> bool:
        return self._clock.since(self._heard) < deadlines.SCHEDULER_SILENCE / 10

    def troubles(self) -> list[str]:
        return [f"worker {member.address} {member.trouble}" for member in self.members if member.trouble]

    def refresh(self) -> None:
        """Never waits. Raises ClusterProblem once the scheduler is lost."""
        if self._asking and self._asking.done():
            asked, self._asking = self._asking, None
            if not asked.cancelled() and asked.exception() is None and self._link.is_up:
                self._take_in(asked.result())
        if self._link.is_closed:
            raise ClusterProblem("lost the connection to the scheduler")
        if self._clock.since(self._heard) > deadlines.SCHEDULER_SILENCE:
            raise ClusterProblem(f"the scheduler has not answered for {deadlines.SCHEDULER_SILENCE:g} s")
        pause = min(_POLL_SECONDS + _POLL_SECONDS_PER_WORKER * len(self._members), deadlines.SCHEDULER_SILENCE / 4)
        if self._asking is None and self._link.is_up and self._clock.since(self._heard) > pause:
            self._asking = asyncio.create_task(self._link.workers())

    def _take_in(self, states: dict[str, dict[str, Any]]) -> None:
        # Heartbeats that a held-up scheduler has not yet read are not missed ones.
        delay = max(self._clock.since(self._heard) - deadlines.WORKER_SILENCE / 3, 0)
        self._heard = now = self._clock.now
        for address in self._members.keys() - states.keys():
            self.forget(self._members[address])
        for address, state in states.items():
            if address not in self._members:
                self._members[address] = joining = Member(address, state, now, now)
                joining.inspection = asyncio.create_task(self._inspect(joining))
            member = self._members[address]
            member.heard = now if state["last_seen"] != member.state["last_seen"] else member.heard + delay
            member.state, member.is_silent = state, now - member.heard > deadlines.WORKER_SILENCE
            if member.is_being_inspected and now - member.joined > deadlines.STALL:
                member.is_unreachable = True
        # With no worker left to go on, the troubles become the run's error.

    def warn_of_troubles(self) -> None:
        for trouble in self.troubles() if self.usable else ():
            if trouble not in self._told:
                self._told.add(trouble)
                self._warn(f"{trouble}; going on with the others")

    def forget(self, member: Member) -> None:
        """Whoever has its address from now on is inspected anew."""
        if not member.is_gone:
            member.is_gone = True
            del self._members[member.address]
            if member.inspection:
                member.inspection.cancel()

    async def _inspect(self, member: Member) -> None:
        while member.profile is None and not member.unfitness:
            try:
                # Through the standard library, because another version may have none of our functions.
                version = await self._link.call(member.address, pkgutil.resolve_name, "gdl_denoise:__version__")
                if version != gdl_denoise.__version__:
                    member.unfitness = f"has gdl-denoise version {version}, and this is {gdl_denoise.__version__}"
                    return
                profile = await self._link.call(member.address, inspect, self._needs)
                member.leave_out_for(profile.unmet)
                member.profile, member.is_unreachable = profile, False
            except OSError:
                member.is_unreachable = True
                await asyncio.sleep(_RETRY_SECONDS)
            except Exception as error:
                member.unfitness = f"cannot run gdl-denoise: {explain(error)}"

    def threads_for(self, member: Member) -> int:
        """A task's share of the cores, if all workers that run on the same ones are busy."""
        assert member.profile is not None
        processors = member.profile.processors
        sharing = sum(
            other.slots
            for other in self.members
            if not other.unfitness
            and (
                other.profile.processors == processors if other.profile else other.state["host"] == member.state["host"]
            )
        )
        return max(1, min(member.profile.cores // sharing, member.profile.most_threads))
