"""Which users can be held at their floors, and which exclude each other (Theorems 1 and 2)."""

from noma_opt.model.goal import SUM
from noma_opt.model.orders import beam_end
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import BoolVector, IntVector
from noma_opt.support.compiled import leaf_kernel

_SILENT = 1e-200  # a signal-to-noise ratio that gives no rate


@leaf_kernel
def _hears_less(scaled: ScaledProblem, first: int, later: int, room: float) -> bool:
    """Check that ``first`` has no more noise to gain than ``later``, wherever feasible."""
    gain = scaled.gain
    row = scaled.row
    coupling = scaled.coupling
    margin = 1.0 / gain[later] - 1.0 / gain[first]
    steepest = 0.0
    if row[first] < 0 and margin >= 0.0:
        return True
    for j in range(len(gain)):
        # Within the beam, a ratio has only the self-interference, which is on C's diagonal.
        is_own = scaled.beam[j] == scaled.beam[first]
        slope = coupling[row[later], later if is_own else j] / gain[later]
        if row[first] >= 0:
            slope -= coupling[row[first], first if is_own else j] / gain[first]
        margin += slope * scaled.least[j]
        steepest = min(steepest, slope)
    return margin + room * steepest >= 0.0


@leaf_kernel
def _worth_more(scaled: ScaledProblem, first: int, later: int) -> bool:
    """Check that moving rate from ``later`` to ``first`` cannot lower the objective."""
    weight = scaled.goal.weight
    eta = scaled.eta
    if scaled.goal.pooling != SUM or weight[first] < weight[later]:
        return False
    return scaled.residual == 0.0 or eta[first] >= eta[later]


@leaf_kernel
def choose_variables(
    scaled: ScaledProblem,
    room: float,
    rising: BoolVector,
    idle: bool,
    user: IntVector,
    groups: IntVector,
) -> int:
    """List the users that dominance leaves free, in groups. Return the number of groups.

    ``rising`` marks users whose beam's ratios are known to rise along the order, or is empty. With
    ``idle``, users whose rate is worth nothing stay free, since their power can reorder a beam.
    """
    order = scaled.order
    weight = scaled.goal.weight
    count = size = start = 0
    while start < len(order):
        end = beam_end(scaled.beam, order, start)
        first = size
        one_leader = scaled.goal.pooling == SUM and scaled.residual == 0.0
        for slot in range(start, end):
            k = order[slot]
            one_leader &= scaled.cap[k] >= scaled.least[k] + room
            one_leader &= weight[k] == weight[order[start]]
        head = -1
        for slot in range(start, end):
            k = order[slot]
            heard = scaled.gain[k] * room > _SILENT
            useful = heard and weight[k] > 0.0
            known = not heard or (len(rising) > 0 and rising[k])
            if head >= 0 and not (known or _hears_less(scaled, head, k, room)):
                head = -1
            held = head >= 0 and (not heard or _worth_more(scaled, head, k))
            if not held and (useful or idle):
                if size == first or not one_leader:
                    groups[count] = size
                    count += 1
                user[size] = k
                head = k if heard else -1
                size += 1
            if scaled.cap[k] < scaled.least[k] + room:
                head = -1  # moving rate past this user would raise its power
        start = end
    groups[count] = size
    return count
