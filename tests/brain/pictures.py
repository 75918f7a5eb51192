"""Reading a brain back from its pixels. It shares no code with the drawing, and knows no atlas.

Each of a few variants raises or lowers every measure, so that the signs spell the measure's number in binary. The red
and blue of the variants' pictures then say which measure each pixel shows.
"""

from dataclasses import dataclass

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy import ndimage

import bgsmtr_dask

CORTEX = """bankssts caudalanteriorcingulate caudalmiddlefrontal cuneus entorhinal frontalpole fusiform
inferiorparietal inferiortemporal insula isthmuscingulate lateraloccipital lateralorbitofrontal lingual
medialorbitofrontal middletemporal paracentral parahippocampal parsopercularis parsorbitalis parstriangularis
pericalcarine postcentral posteriorcingulate precentral precuneus rostralanteriorcingulate rostralmiddlefrontal
superiorfrontal superiorparietal superiortemporal supramarginal temporalpole transversetemporal""".split()  # noqa: SIM905
DEEP = ["Accumbens-area", "Amygdala", "Caudate", "Hippocampus", "Pallidum", "Putamen", "Thalamus-Proper"]
THICKNESS = [f"{side}_{region}_thickness" for region in CORTEX for side in ("lh", "rh")]
VOLUMES = [f"{side}-{region}" for region in DEEP for side in ("Left", "Right")]


def numbered_fit(measures, **keywords):
    bits = len(measures).bit_length()
    counts = 2 * ((np.arange(128)[:, None] >> np.arange(bits)) & 1)
    signs = 2 * ((np.arange(1, len(measures) + 1) >> np.arange(bits)[:, None]) & 1) - 1
    values = 20 + counts @ signs + np.random.default_rng(0).normal(0, 0.1, (128, len(measures)))
    cohort = bgsmtr_dask.from_arrays(counts, values, phenotype_names=measures, **keywords)
    return bgsmtr_dask.fit(cohort, model="marginal")


def pixels(figure, dpi=110):
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].astype(int)


def texts(figure):
    """Each text of a figure that was drawn, with the column and the row of its middle."""
    boxes = [(text.get_text(), text.get_window_extent()) for text in figure.axes[0].texts]
    return [(text, (box.x0 + box.x1) / 2, figure.bbox.height - (box.y0 + box.y1) / 2) for text, box in boxes]


@dataclass
class Seen:
    """`numbers` has each pixel's measure, counted from 1."""

    measures: list[str]
    numbers: np.ndarray
    texts: list[tuple[str, float, float]]

    @classmethod
    def of(cls, fit, measures, **keywords):
        numbers, coloured = 0, True
        for bit in range(len(measures).bit_length()):
            figure = bgsmtr_dask.plots.brain(fit, variant=f"variant_{bit + 1}", **keywords)
            image = pixels(figure)
            redness = image[..., 0] - image[..., 2]
            numbers, coloured = numbers + ((redness > 0) << bit), coloured & (np.abs(redness) > 45)
        numbers = np.where(coloured, numbers, 0)
        numbers[len(numbers) - 100 :] = 0  # the key
        inner = ndimage.minimum_filter(numbers, 2) == ndimage.maximum_filter(numbers, 2)
        return cls(measures, np.where(inner, numbers, 0), texts(figure))

    def where(self, measure):
        """The columns and the rows of its pixels."""
        return np.nonzero(self.numbers == self.measures.index(measure) + 1)[::-1]

    def side(self, measure):
        """The heading that all of its pixels are nearest to, if there is one."""
        left, right = (next(x for text, x, _ in self.texts if text == side) for side in ("Left", "Right"))
        columns = self.where(measure)[0]
        return "/".join(sorted({*np.where(abs(columns - left) < abs(columns - right), "Left", "Right")}))

    def in_view(self, measure, view):
        """The column and the row of its middle, among its pixels over a label that says `view`."""
        labels = [label for label in self.texts if label[0] in ("lateral", "medial", "from above", "from below")]
        names, x, y = map(np.array, zip(*labels, strict=True))
        columns, rows = self.where(measure)
        row_of_labels = np.where(y > rows[:, None], y, np.inf).min(axis=1, keepdims=True)
        widths = np.where(np.char.startswith(names, "from"), 0.66, 1)
        own = names[np.where(abs(y - row_of_labels) < 9, abs(x - columns[:, None]) / widths, np.inf).argmin(axis=1)]
        return (columns[own == view].mean(), rows[own == view].mean()) if (own == view).sum() >= 8 else None
