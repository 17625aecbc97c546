"""The graph's own loops and branches: their state, and what is computed before them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ucenter_ros.solver.native.assembly import Block, Operand, Slot
from ucenter_ros.solver.native.graph import Branch, Loop, Value
from ucenter_ros.solver.native.schedule import Schedule, parts, walk


class Flow(Schedule):
    """Small state is kept in registers, and state along the nodes in a record."""

    def _control(self, owner: Loop | Branch) -> None:
        if isinstance(owner, Loop):
            self._loop(owner)
        else:
            self._branch(owner)

    @contextmanager
    def _scope(self) -> Iterator[None]:
        """What is computed inside is not there afterwards."""
        code, outside = self._code, self._code.block
        code.block, self._have = Block(outside.lines), self._have.new_child()
        yield
        code.block, self._have = outside, self._have.parents

    def _store(self, values: Sequence[Value], slots: Sequence[Slot], late: bool = False) -> None:
        def write(number: int, operand: Operand, node: Operand) -> None:
            self._code.write(slots[number], node, operand)

        if values:
            self.over_nodes(values, write, late)

    def _outside(self, loop: Loop, roots: Sequence[Value]) -> None:
        """Compute beforehand what the loop's turns have in common."""

        def below(value: Value) -> Sequence[Value]:
            if value.depth < loop.depth:
                return ()
            return parts(value)[:1] if value.op == "chosen" else parts(value)

        common = [value for value in walk(roots, below) if value.depth < loop.depth]
        scalars = [value for value in common if not value.along]
        stored = [v for v in common if v.along and not v.free and v.op not in ("input", "at")]
        self.prepare([value for value in common if value not in set(stored)])
        self._finish(stored)
        self.operands(scalars)

    def _loop(self, loop: Loop) -> None:
        code, results = self._code, self._results[loop]
        state = [value.detail[1] for value in results if value.op == "carried"]
        collected = [value for value in results if value.op == "collected"]
        small = [number for number in state if not loop.carried[number].along]
        large = [number for number in state if loop.carried[number].along]
        kept = [loop.collected[value.detail[1]] for value in collected]
        following = [loop.following[number] for number in state]
        self._outside(loop, [loop.going, *kept, *following])

        record = code.record()
        homes: dict[int, Any] = {
            number: code.slot(record, loop.carried[number]) for number in large
        }
        self._store([loop.first[number] for number in large], list(homes.values()))
        firsts = self.operands([loop.first[number] for number in small])
        firsts = [code.widened(a, loop.carried[n].wide) for a, n in zip(firsts, small, strict=True)]
        source, (top, body, after) = code.label, map(code.fresh, ("top", "body", "after"))
        code.line(f"br label %{top}")
        code.begin(top)
        phis = code.reserve()
        follows = {}
        for number, first in zip(small, firsts, strict=True):
            homes[number], follows[number] = self._phi(loop.carried[number], first, source, phis)
        record = code.record()
        slots = [code.slot(record, value) for value in collected]

        with self._scope():
            self._have.update({loop.carried[number]: homes[number] for number in state})
            (going,) = self.operands([loop.going])
            code.line(f"br {code.typed(going)}, label %{body}, label %{after}")
            code.begin(body)
            self.prepare([*kept, *following])
            for slot, value in zip(slots, kept, strict=True):
                row, operand = self._evaluate([loop.row, value], {}, None)
                code.write(slot, row, operand)
            nexts = self.operands([loop.following[number] for number in small])
            self._overwrite(loop, [n for n in large if loop.following[n] is not loop.carried[n]])
            for number, operand in zip(small, nexts, strict=True):
                follows[number](operand)
            code.line(f"br label %{top}")
        code.begin(after)
        self._have.update(zip(collected, slots, strict=True))
        self._have.update({v: homes[v.detail[1]] for v in results if v.op == "last"})

    def _overwrite(self, loop: Loop, numbers: Sequence[int]) -> None:
        """The next state along the nodes, in place unless a node reads another's old state."""
        values = [loop.following[number] for number in numbers]
        state = [loop.carried[number] for number in numbers]
        shifted = {v.args[0] for v in walk(values, self._below) if v.op == "at" and v.along}
        if shifted & set(state):
            self._finish([value for value in values if value.along])
        self._store(values, [self._have[carried] for carried in state], late=True)

    def _branch(self, branch: Branch) -> None:
        code, results = self._code, self._results[branch]
        small, large = ([v for v in results if v.along == along] for along in (False, True))
        record, arms = code.record(), []
        slots = [code.slot(record, value) for value in large]
        (condition,) = self.operands([branch.condition])
        yes, no, after = map(code.fresh, ("yes", "no", "after"))
        code.line(f"br {code.typed(condition)}, label %{yes}, label %{no}")
        for label, side in ((yes, branch.yes), (no, branch.no)):
            code.begin(label)
            with self._scope():
                self._store([side[value.detail[1]] for value in large], slots)
                own = self.operands([side[value.detail[1]] for value in small])
                own = [code.widened(a, value.wide) for a, value in zip(own, small, strict=True)]
                arms.append([f"[{operand.name}, %{code.label}]" for operand in own])
            code.line(f"br label %{after}")
        code.begin(after)
        for value, *both in zip(small, *arms, strict=True):
            name = code.put(f"phi {code.type(value.dtype, value.wide)} {', '.join(both)}")
            self._have[value] = Operand(name, value.dtype, value.wide)
        self._have.update(zip(large, slots, strict=True))
