"""Turns a tape into a block program, without changing how any operation rounds.

Four passes: join each `fill` to the operation that it mends; put off work until it is needed, where
that keeps fewer rows alive; join cheap operations into chains (vector/chain.h); and give out rows.
"""

cimport cython
from libc.math cimport signbit

from betapoint._core.operations cimport (
    OP_ADD, OP_COPY, OP_EQ, OP_FILL, OP_LE, OP_LT, OP_MAX, OP_MIN, OP_MUL, OP_NE, OP_SUB, OP_WHERE,
)


cdef extern from "vector/steps.h" nogil:
    enum:
        OP_CHAIN, OP_LOAD, OP_ADD_PRODUCT, OP_SUB_PRODUCT, OP_CHOOSE
        OP_FILLED_LT, OP_FILLED_LE, OP_FILLED_EQ, OP_FILLED_NE, OP_FILLED_MIN, OP_FILLED_MAX
        BP_SCALAR, BP_REVERSED, BP_SCALAR_TRUE, BP_FORMS
    int bp_step_arity(int op)

cdef enum:
    NONE = -1


cdef struct Value:
    # What is known of one slot of the tape.
    int op
    int[3] operands
    int uses  # by instructions that are needed, and as an output
    float load  # the rows that stay alive while it is put off; above 1 it is not put off
    int height  # of the work that is put off with it
    bint ordered
    int reads  # from its row, by instructions that are still to come
    int row


cdef class BlockCode:
    pass


cdef BlockCode schedule(Tape tape):
    cdef Scheduler scheduler = Scheduler(tape)
    scheduler.join_fills()
    scheduler.count_uses()
    scheduler.put_in_order()
    scheduler.write_chains()
    scheduler.give_rows()
    return scheduler.result


cdef inline Rows room(size_t size):
    return Rows(1, size // sizeof(double) + 1)


@cython.final
cdef class Scheduler:
    cdef Tape tape
    cdef BlockCode result
    cdef Rows memory
    cdef Value* value
    cdef int* order  # of the slots to be worked out
    cdef int* stack  # of the slots that wait for their operands; later, of the free rows
    cdef int free
    cdef int first, count  # the first slot of a varying instruction, and the length of `order`
    cdef int held  # the slot in the accumulator
    cdef Instruction* chain  # the head of the open chain, or NULL

    def __init__(self, Tape tape):
        cdef Py_ssize_t varying = tape.length - tape.fixed, k
        cdef Instruction step
        self.tape, self.first, self.result = tape, tape.slots - varying, BlockCode()
        self.memory = room(tape.slots * (sizeof(Value) + 2 * sizeof(int)))
        self.value = <Value*>self.memory.data
        self.order = <int*>(self.value + tape.slots)
        self.stack = self.order + tape.slots
        # An instruction may need a chain's head and a load before it, and an output a copy.
        self.result.memory = room((3 * varying + tape.responses) * sizeof(Instruction))
        self.result.code = <Instruction*>self.result.memory.data
        for k in range(tape.slots):
            self.value[k].op = NONE
        for k in range(tape.fixed, tape.length):
            step = tape.code[k]
            self.value[step.out].op = step.op
            self.value[step.out].operands[:] = [step.a, step.b, step.c]

    cdef inline bint is_scalar(self, int slot) noexcept:
        return self.tape.variables <= slot < self.first

    cdef bint is_literal(self, int slot, double number) noexcept:
        cdef Py_ssize_t start = self.tape.variables + self.tape.parameters
        if not start <= slot < self.tape.slots - self.tape.length:
            return False
        cdef double found = self.tape.literal[slot - start]
        return found == number and not signbit(found)

    cdef void join_fills(self) noexcept:
        cdef Value* v
        cdef Value* inner
        cdef int slot, other, op
        for slot in range(self.first, self.tape.slots):
            v = self.value + slot
            inner, other, op = self.value + v.operands[0], v.operands[1], NONE
            if v.op == OP_WHERE and OP_FILLED_LT <= inner.op <= OP_FILLED_NE:
                v.op = OP_CHOOSE
            elif v.op != OP_FILL:
                continue
            elif inner.op in (OP_LT, OP_LE, OP_EQ) and self.is_literal(other, 0):
                op = (OP_FILLED_LT if inner.op == OP_LT else OP_FILLED_LE if inner.op == OP_LE
                      else OP_FILLED_EQ)
            elif inner.op == OP_NE and self.is_literal(other, 1):
                op = OP_FILLED_NE
            elif inner.op in (OP_MIN, OP_MAX) and other == inner.operands[0]:
                op = OP_FILLED_MIN if inner.op == OP_MIN else OP_FILLED_MAX
            if op != NONE:
                v[0], v.op = inner[0], op

    cdef void count_uses(self) noexcept:
        cdef int slot, k
        for k in range(self.tape.responses):
            self.value[self.tape.output[k]].uses += 1
        for slot in range(self.tape.slots - 1, self.first - 1, -1):
            for k in range(3 if self.value[slot].uses else 0):
                if not repeats(self.value + slot, k):
                    self.value[self.value[slot].operands[k]].uses += 1

    cdef void put_in_order(self) noexcept:
        """A value is put off until its first use if its operands take no more rows than it would.

        An operand with n uses counts as 1/n of a row. So a matrix is assembled as it is eliminated,
        and code on arrays runs element by element, but a running sum keeps up with its terms.
        """
        cdef Value* v
        cdef Value* operand
        cdef int slot, k
        for slot in range(self.first, self.tape.slots):
            v = self.value + slot
            if not v.uses:
                continue
            for k in range(3):
                operand = self.value + v.operands[k]
                if v.operands[k] < self.first or repeats(v, k):
                    continue
                if operand.ordered:
                    v.load += 1.0 / operand.uses
                else:
                    v.load += max(operand.load, 1.0 / operand.uses if operand.uses > 1 else 0.0)
                    v.height = max(v.height, operand.height + 1)
            if v.load > 1:
                self.append(slot)
        for k in range(self.tape.responses):
            self.append(self.tape.output[k])

    cdef void append(self, int root) noexcept:
        """After what it needs, the longest work first (Sethi & Ullman 1970)."""
        cdef int depth = 1, best, slot, k
        cdef Value* v
        if root < self.first or self.value[root].ordered:
            return
        self.stack[0] = root
        while depth:
            v, best = self.value + self.stack[depth - 1], NONE
            for k in range(3):
                slot = v.operands[k]
                if slot >= self.first and not self.value[slot].ordered and (
                    best == NONE or self.value[slot].height > self.value[best].height
                ):
                    best = slot
            if best == NONE:
                depth -= 1
                v.ordered, self.order[self.count] = True, self.stack[depth]
                self.count += 1
            else:
                self.stack[depth] = best
                depth += 1

    cdef void write(self, int op, int out, int a, int b, int c) noexcept:
        """An instruction on slots, in which NONE is no operand."""
        cdef int[3] operands = [a, b, c]
        cdef int slot
        self.result.code[self.result.length] = Instruction(op, out, a, b, c)
        self.result.length += 1
        for slot in operands:
            if slot != NONE:
                self.value[slot].reads += 1

    cdef void step(self, int op, int form, int out, int a, int b) noexcept:
        if self.chain == NULL:
            self.chain = self.result.code + self.result.length
            self.write(OP_CHAIN, NONE, NONE, NONE, NONE)
            self.chain.a = 0
        if a != NONE and self.is_scalar(a if b == NONE else b):
            form += BP_SCALAR
        self.write(BP_FORMS * op + form, out, a, b, NONE)
        self.chain.a += 1
        self.held = out

    cdef void hold(self, int slot) noexcept:
        if self.held != slot:
            self.step(OP_LOAD, 0, NONE, slot, NONE)
            self.held = slot

    cdef bint write_product(self, int product, int total) noexcept:
        """One step for a product and the sum that follows it, if that is all it is used for."""
        cdef int a = self.value[product].operands[0], b = self.value[product].operands[1]
        cdef Value* v = self.value + total
        cdef int start = v.operands[v.op == OP_ADD and v.operands[0] == product]
        if self.value[product].uses > 1 or start == product or self.held in (a, b):
            return False
        if v.op not in (OP_ADD, OP_SUB) or product not in (v.operands[0], v.operands[1]):
            return False
        if self.is_scalar(a):
            a, b = b, a
        self.hold(start)
        self.step(OP_ADD_PRODUCT if v.op == OP_ADD else OP_SUB_PRODUCT, 0, total, a, b)
        return True

    cdef void write_chains(self) noexcept:
        cdef int k = 0, slot, op, arity, a, b, c
        self.held = NONE
        while k < self.count:
            slot = self.order[k]
            op, arity = self.value[slot].op, bp_step_arity(self.value[slot].op)
            a, b, c = (self.value[slot].operands[0], self.value[slot].operands[1],
                       self.value[slot].operands[2])
            k += 1
            if arity == 0:
                self.write(op, slot, a, b, c)
                self.chain, self.held = NULL, NONE
            elif op == OP_MUL and k < self.count and self.write_product(slot, self.order[k]):
                k += 1
            elif arity == 2 and self.held == b:
                self.step(op, BP_REVERSED, slot, a, NONE)
            else:
                self.hold(a)
                self.step(op, BP_SCALAR_TRUE if arity == 3 and self.is_scalar(b) else 0, slot,
                          b if arity > 1 else NONE, c if arity > 2 else NONE)

    cdef int read(self, int slot) noexcept:
        """Its row, which is free after the last read."""
        if slot == NONE:
            return NONE
        cdef Value* v = self.value + slot
        v.reads -= 1
        if v.reads == 0 and v.row >= self.tape.variables + self.tape.responses:
            self.stack[self.free] = v.row
            self.free += 1
        return v.row

    cdef void give_rows(self) noexcept:
        """Put rows in place of slots. A value that only the next step takes gets none."""
        cdef BlockCode result = self.result
        cdef int n = self.tape.variables, slot, k
        cdef Py_ssize_t steps = 0, place
        cdef Instruction* step
        cdef Value* v
        result.row_count = n + self.tape.responses
        for slot in range(self.tape.slots):
            self.value[slot].row = slot if slot < n else ~slot
        for k in range(self.tape.responses):
            if self.tape.output[k] >= self.first:
                self.value[self.tape.output[k]].row = n + k
        for place in range(result.length):
            step = result.code + place
            if steps == 0 and step.op == OP_CHAIN:
                steps = step.a
                continue
            steps -= steps > 0
            step.a, step.b, step.c = self.read(step.a), self.read(step.b), self.read(step.c)
            if step.out != NONE:
                v = self.value + step.out
                if v.row < 0 and v.reads and self.free:
                    self.free -= 1
                    v.row = self.stack[self.free]
                elif v.row < 0 and v.reads:
                    v.row = result.row_count
                    result.row_count += 1
                step.out = v.row
        for k in range(self.tape.responses):
            slot = self.value[self.tape.output[k]].row
            if slot != n + k:
                result.code[result.length] = Instruction(OP_COPY, n + k, slot, slot, slot)
                result.length += 1
                result.copies += 1


cdef inline bint repeats(const Value* v, int k) noexcept:
    """Operand k is also an earlier one, as those that the operation does not take are."""
    return k > 0 and (v.operands[k] == v.operands[0] or v.operands[k] == v.operands[k - 1])
