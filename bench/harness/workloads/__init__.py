"""The workloads by name. Each makes its inputs and gives its cases."""

from collections.abc import Callable, Iterator

from ..inputs import Inputs
from ..model import Case
from . import hausdorff, joins, multiway, ordered, overflow, similar, text, variants

Workload = Callable[[Inputs], Iterator[Case]]

FILE_WORKLOADS: dict[str, Workload] = {
    "points-in-polygons": joins.points_in_polygons,
    "big-polygons": joins.big_polygons,
    "polygons": joins.polygons,
    "within": joins.within,
    "nearest": ordered.nearest,
    "closest": ordered.closest,
    "overflow": overflow.overflow,
    "similar": similar.similar,
    "hausdorff": hausdorff.hausdorff,
    "multiway": multiway.multiway,
}

STUDIES: dict[str, Workload] = {
    "memory": overflow.memory,
    "scaling": overflow.scaling,
    "blocking": variants.blocking,
    "distributions": variants.distributions,
    "closest-head": ordered.closest_head,
    "closest-algorithms": ordered.closest_algorithms,
    "similar-algorithms": similar.similar_algorithms,
    "hausdorff-shapes": hausdorff.hausdorff_shapes,
    "slot-index": joins.slot_index,
    "text": text.text,
}
