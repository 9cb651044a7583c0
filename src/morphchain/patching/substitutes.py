"""What `patch` calls where no public function of ours gives just the original's answer."""

from typing import Any

import numpy as np

from morphchain.arguments.whole_call import WholeCall
from morphchain.filters.histograms import Histogram, histogram_of, known_span, span_of
from morphchain.objects import region_tables
from morphchain.objects.splitting import flooded


def watershed(
    image: Any, markers: Any = None, *others: Any, device: str, workers: int | None, **options: Any
) -> Any:
    """Only markers of equal height need scikit-image's heap, which is slower than our queue."""
    heights = None if markers is None else image[markers != 0]
    by_heap = heights is None or len(np.unique(heights)) < len(heights)
    call = WholeCall(image, None, None, "cpu" if by_heap else device, workers)
    return flooded(call, markers, *others, by_heap=by_heap, **options)


def threshold_otsu(image: Any, *, device: str, workers: int | None) -> Any:
    import skimage.filters  # slow to import

    counts, centres = histogram_of(image, known_span(image.dtype) or span_of(image), workers)
    if np.count_nonzero(counts) < 2:
        return image.flat[0]
    return skimage.filters.threshold_otsu(hist=Histogram(counts, centres))


def regionprops_table(label_image: Any, *others: Any, **options: Any) -> Any:
    """Rounding decides scikit-image's `orientation` of a level or round object, so it is asked."""
    import skimage.measure  # slow to import

    table = region_tables.regionprops_table(label_image, *others, **options)
    if "orientation" in table:
        eighths = table["orientation"] / (np.pi / 4)
        rows = np.flatnonzero(np.isclose(eighths, np.rint(eighths)) & (abs(eighths) > 0.5))
        if len(rows):
            regions = skimage.measure.regionprops(label_image, spacing=options.get("spacing"))
            table["orientation"][rows] = [regions[row].orientation for row in rows]
    return table
