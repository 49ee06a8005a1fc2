"""Which users can be held at their floors, and which exclude each other (Theorems 1 and 2)."""

from noma_opt.model.goal import SUM
from noma_opt.model.network import Network
from noma_opt.model.orders import beam_end
from noma_opt.support.arrays import BoolArray, IntArray
from noma_opt.support.compiled import leaf_kernel

_SILENT = 1e-200  # a signal-to-noise ratio that gives no rate


@leaf_kernel
def _hears_less(network: Network, first: int, later: int, room: float) -> bool:
    """Check that ``first`` has no higher a level than ``later``, wherever feasible."""
    gain, row, coupling = network.gain, network.row, network.coupling
    margin, steepest = 1.0 / gain[later] - 1.0 / gain[first], 0.0
    if row[first] < 0 and margin >= 0.0:
        return True
    for j in range(len(gain)):
        if network.beam[j] != network.beam[first]:
            slope = coupling[row[later], j] / gain[later]
            if row[first] >= 0:
                slope -= coupling[row[first], j] / gain[first]
            margin += slope * network.least[j]
            steepest = min(steepest, slope)
    return margin + room * steepest >= 0.0


@leaf_kernel
def _worth_more(network: Network, first: int, later: int) -> bool:
    """Check that moving rate from ``later`` to ``first`` cannot lower the objective."""
    weight, eta = network.goal.weight, network.eta
    if network.goal.pooling != SUM or weight[first] < weight[later]:
        return False
    return network.residual == 0.0 or eta[first] >= eta[later]


@leaf_kernel
def choose_variables(
    network: Network, room: float, rising: BoolArray, idle: bool, user: IntArray, groups: IntArray
) -> int:
    """List the users that dominance leaves free, in groups. Return the number of groups.

    ``rising`` marks users whose beam's levels are known to rise along the order, or is empty. With
    ``idle``, users whose rate is worth nothing stay free, since their power can reorder a beam.
    """
    order, weight = network.order, network.goal.weight
    count = size = start = 0
    while start < len(order):
        end, first = beam_end(network.beam, order, start), size
        one_leader = network.goal.pooling == SUM and network.residual == 0.0
        for slot in range(start, end):
            k = order[slot]
            one_leader &= network.cap[k] >= network.least[k] + room
            one_leader &= weight[k] == weight[order[start]]
        head = -1
        for slot in range(start, end):
            k = order[slot]
            heard = network.gain[k] * room > _SILENT
            useful = heard and weight[k] > 0.0
            known = not heard or (len(rising) > 0 and rising[k])
            if head >= 0 and not (known or _hears_less(network, head, k, room)):
                head = -1
            held = head >= 0 and (not heard or _worth_more(network, head, k))
            if not held and (useful or (idle and room > 0.0)):
                if size == first or not one_leader:
                    groups[count] = size
                    count += 1
                user[size], head = k, k if heard else -1
                size += 1
            if network.cap[k] < network.least[k] + room:
                head = -1  # moving rate past this user would raise its power
        start = end
    groups[count] = size
    return count
