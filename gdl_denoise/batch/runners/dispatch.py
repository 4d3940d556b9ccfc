"""See each task through to an answer, whatever happens to the workers.

Every task is tied to one worker that has been inspected. Left to itself, the scheduler would use unfit ones, wait for
frozen ones, and blame a death on all the tasks that were near it.
"""

import asyncio
from dataclasses import dataclass
from typing import Any

from gdl_denoise.batch.runners import deadlines
from gdl_denoise.batch.runners.link import ClusterProblem, Link, new_key
from gdl_denoise.batch.runners.placement import Backlog, Task
from gdl_denoise.batch.runners.roster import Member, Roster
from gdl_denoise.batch.runners.worker import Answer, Order
from gdl_denoise.files.problems import FileProblem, explain

_MOST_LOSSES_ALONE = 3
_DIED = "every worker that took it died, perhaps for lack of memory"
_HUNG = "every worker that took it hung"


@dataclass(eq=False)
class _Attempt:
    task: Task
    member: Member
    future: Any  # Dask's
    since: float  # when it was sent, and later when it ended
    is_alone: bool = True
    fetching: "asyncio.Task[Answer] | None" = None


class Dispatcher:
    def __init__(self, link: Link, roster: Roster, clock: deadlines.Clock, threads: int | None) -> None:
        self._link, self._roster, self._clock, self._threads = link, roster, clock, threads
        self._backlog = Backlog()
        self._attempts: list[_Attempt] = []
        self._had_worker = self._had_turn = clock.now

    def add(self, task: Task) -> None:
        self._backlog.fresh.append(task)

    def step(self) -> None:
        """Never waits. Raises ClusterProblem once there is no more hope."""
        for attempt in list(self._attempts):
            self._follow(attempt)
        for task in [each for each in self._backlog.returned if each.best and not self._has_other_chance(each)]:
            self._backlog.returned.remove(task)
            _conclude(task)
        if self._link.is_up:
            self._move_from_busy_workers()
            for task, member in self._backlog.place(self._room()):
                self._send(task, member)
            self._link.show_backlog(len(self._backlog))
        self._check_hope()

    def _room(self) -> dict[Member, int]:
        room = {member: member.slots for member in self._roster.usable}
        for attempt in self._attempts:
            if attempt.member in room:
                room[attempt.member] -= attempt.member.slots if attempt.task.is_suspect else 1
        return room

    def _send(self, task: Task, member: Member) -> None:
        assert member.profile is not None
        threads = self._threads or self._roster.threads_for(member)
        order = Order(new_key(), member.profile.identity, task.call, task.needs, threads, deadlines.STALL)
        attempt = _Attempt(task, member, self._link.submit(member.address, order), self._clock.now)
        for other in self._attempts:
            if other.member is member:
                attempt.is_alone = other.is_alone = False
        self._attempts.append(attempt)

    def _follow(self, attempt: _Attempt) -> None:
        member, fetching = attempt.member, attempt.fetching
        if fetching and fetching.done():
            self._receive(attempt, fetching)
        elif member.is_gone:
            self._lose(attempt, _DIED)
        elif member.is_silent and self._roster.usable:
            self._lose(attempt, _HUNG)
        elif fetching:
            if self._clock.since(attempt.since) > deadlines.STALL:
                self._lose(attempt, _HUNG)
        elif not member.is_usable and not self._link.has_begun(attempt.future) and self._roster.usable:
            self._take_back(attempt)
        elif attempt.future.done():
            # At once: left on its worker, the answer would die with it.
            attempt.fetching, attempt.since = asyncio.create_task(self._link.fetch(attempt.future)), self._clock.now

    def _receive(self, attempt: _Attempt, fetched: "asyncio.Task[Answer]") -> None:
        from distributed import KilledWorker

        task, member = attempt.task, attempt.member
        if error := asyncio.CancelledError("it was called off") if fetched.cancelled() else fetched.exception():
            # Dask puts whole tracebacks into some of its messages.
            cause = explain(error).partition(" Traceback")[0]
            self._lose(attempt, _DIED if isinstance(error, KilledWorker) else f"the cluster failed: {cause}")
        elif (answer := fetched.result()).is_from_successor:
            self._roster.forget(member)
            self._lose(attempt, _DIED)
        elif answer.has_stalled:
            self._lose(attempt, _HUNG)
        elif member.leave_out_for(answer.unmet) and task.failures_in(answer):
            self._take_back(attempt)
        else:
            self._end(attempt)
            if task.best is None or task.failures_in(answer) < task.failures_in(task.best):
                task.best = answer
            if task.failures_in(answer):
                task.failed_on.add(member)
                self._backlog.returned.append(task)
            else:
                member.has_succeeded = True
                _conclude(task)

    def _has_other_chance(self, task: Task) -> bool:
        # If only unproven workers have failed it, one that is still on its first task may yet prove better.
        if not any(each.has_succeeded for each in task.failed_on) and any(
            attempt.member not in task.failed_on for attempt in self._attempts
        ):
            return True
        return any(
            each.is_being_inspected or (each.is_usable and task.may_go_to(each)) for each in self._roster.members
        )

    def _end(self, attempt: _Attempt) -> None:
        self._attempts.remove(attempt)
        self._link.release(attempt.future)
        if attempt.fetching:
            attempt.fetching.cancel()

    def _take_back(self, attempt: _Attempt) -> None:
        self._end(attempt)
        self._backlog.returned.append(attempt.task)

    def _lose(self, attempt: _Attempt, reason: str) -> None:
        """Only a loss that no other task can have caused counts against it."""
        task = attempt.task
        task.lost_at.add(attempt.member.seat)
        task.losses_alone += attempt.is_alone
        if task.losses_alone < _MOST_LOSSES_ALONE:
            self._take_back(attempt)
        else:
            self._end(attempt)
            task.best = task.best or Answer(error=FileProblem(reason))
            _conclude(task)

    def _move_from_busy_workers(self) -> None:
        """A worker begins nothing while other people's tasks have its threads."""
        waiting = [attempt for attempt in self._attempts if not self._link.has_begun(attempt.future)]
        late = [attempt for attempt in waiting if self._clock.since(attempt.since) > deadlines.BEGIN]
        if not late:
            return
        busy = {attempt.member for attempt in late}
        for attempt in late:
            task = attempt.task
            for member, free in self._room().items():
                if member not in busy and task.may_go_to(member) and free >= (member.slots if task.is_suspect else 1):
                    self._end(attempt)
                    self._send(task, member)
                    break

    def _check_hope(self) -> None:
        # A worker that is paused still finishes what it has begun.
        is_working = any(self._link.has_begun(each.future) and not each.member.is_silent for each in self._attempts)
        if is_working or not (self._attempts or self._backlog):
            self._had_worker = self._had_turn = self._clock.now
        elif any(member.is_usable or member.is_being_inspected for member in self._roster.members):
            self._had_worker = self._clock.now
        if self._clock.since(self._had_worker) > deadlines.NO_WORKER:
            troubles = self._roster.troubles()
            raise ClusterProblem(f"no worker can go on: {troubles[0]}" if troubles else "all workers were lost")
        if self._clock.since(self._had_turn) > deadlines.QUEUE:
            raise ClusterProblem(f"no worker has begun a task for {deadlines.QUEUE:g} s; other work may hold them")


def _conclude(task: Task) -> None:
    assert task.best is not None
    if task.best.error:
        task.result.set_exception(task.best.error)
    else:
        task.result.set_result(task.best.value)
