"""Choose a worker for each task that waits, in the light of what has happened to it."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from gdl_denoise.batch.runners.roster import Member
from gdl_denoise.batch.runners.worker import Answer, Checkpoint, Needs


@dataclass(eq=False)
class Task:
    call: Callable[[Checkpoint], Any]
    needs: Needs
    count_failures: Callable[[Any], int]  # in what the call returns
    result: Future[Any] = field(default_factory=Future)
    lost_at: set[str] = field(default_factory=set)  # the seats of workers that died or hung with it
    losses_alone: int = 0
    failed_on: set[Member] = field(default_factory=set)  # the workers that answered with a failure
    best: Answer | None = None

    @property
    def is_suspect(self) -> bool:
        return bool(self.lost_at)

    def failures_in(self, answer: Answer) -> float:
        return float("inf") if answer.error else self.count_failures(answer.value)

    def may_go_to(self, member: Member) -> bool:
        """A failure may be the worker's, so another is asked, and then any that is better placed than those."""
        if member in self.failed_on:
            return False
        is_better = member.has_succeeded and not any(each.has_succeeded for each in self.failed_on)
        return (
            len(self.failed_on) < 2 or is_better or all(each.equipment != member.equipment for each in self.failed_on)
        )


def _candidates(task: Task, usable: list[Member], room: dict[Member, int]) -> list[Member]:
    """A loss may be the worker's fault. So a suspect waits for another that has done work, or else is at work."""
    allowed = list(filter(task.may_go_to, usable))
    if not task.is_suspect:
        return allowed

    def doubt(member: Member) -> tuple[bool, bool, bool]:
        is_untested = not member.has_succeeded
        return member.seat in task.lost_at, is_untested, is_untested and room.get(member) == member.slots

    least = min(map(doubt, allowed), default=None)
    return [member for member in allowed if doubt(member) == least]


class Backlog:
    def __init__(self) -> None:
        self.fresh: deque[Task] = deque()
        self.returned: list[Task] = []

    def __len__(self) -> int:
        return len(self.fresh) + len(self.returned)

    def place(self, room: dict[Member, int]) -> Iterator[tuple[Task, Member]]:
        """Takes out the tasks that can start now. `room` has the free threads of every usable worker."""
        usable, room = list(room), dict(room)
        for task in sorted(self.returned, key=lambda task: task.losses_alone):
            # The last worker is not put at risk while it has other work.
            if task.is_suspect and len(usable) == 1 and self.fresh:
                continue
            if not (candidates := [each for each in _candidates(task, usable, room) if each in room]):
                continue
            member = max(candidates, key=lambda each: room[each] / each.slots)
            if room[member] >= (member.slots if task.is_suspect else 1):
                self.returned.remove(task)
                room[member] -= 1
                yield task, member
            if task.is_suspect:
                # It runs alone, so that it takes no other with it again. Until then the worker runs empty.
                del room[member]
        while self.fresh and (free := [member for member in room if room[member] > 0]):
            member, task = max(free, key=lambda each: room[each] / each.slots), self.fresh.popleft()
            if task.result.set_running_or_notify_cancel():
                room[member] -= 1
                yield task, member
