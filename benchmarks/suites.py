"""The suites, in the order of the page, and what a reader must know of each one's method."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from benchmarks import (
    backgrounds,
    batches,
    budgets,
    cliffs,
    counting,
    counts,
    crops,
    drop_in,
    filaments,
    flat,
    gpu,
    host,
    job_counts,
    level_sets,
    microscopy,
    objects,
    pores,
    ranks,
    scripts,
    searches,
    viewer,
    whole_job,
    windows,
    worst_cases,
)
from benchmarks.accuracy import letters, nuclei, outlined
from benchmarks.measuring import Row


class Suite(NamedTuple):
    rows: Callable[..., Iterator[Row]]  # for a number of threads, and the folder if it has one
    title: str
    method: str = ""
    folder: str = ""  # the option that names its folder of real images, if it needs one


SUITES = {
    "accuracy": Suite(
        nuclei.accuracy, "Accuracy", "F1, on the images of `--nuclei FOLDER`.", folder="nuclei"
    ),
    "outlined": Suite(
        outlined.accuracy,
        "Accuracy in stacks, and of cells, spots and tissues",
        "F1, on the images of `--outlined FOLDER`. Ours run at their defaults, with no spacing. "
        "For cells, scikit-image floods what the triangle threshold keeps, from our nuclei. For "
        "walls, it floods from extended minima. That, voronoi-Otsu and big-fish get the sigma "
        "that scores best for each kind.",
        folder="outlined",
    ),
    "learning": Suite(
        letters.learning,
        "Learning",
        "An operator with a window of 9×7 learns to keep the letter s, from the odd pages in the "
        "subfolder `letters` of `--outlined FOLDER`, and is scored on the even ones. These are "
        "from TRIOSlib (Montagner, Hirata and Hirata). scikit-learn's tree learns from the ink, "
        "and its time includes gathering the windows.",
        folder="outlined",
    ),
    "nuclei": Suite(
        counting.one_image,
        "Counting nuclei",
        "The script is a Gaussian, Otsu's threshold and a watershed in scikit-image. The manual "
        "recipe is the whole job, below, without its measuring. The nuclei's size is not given.",
    ),
    "slide": Suite(
        counting.slide,
        "Counting a slide",
        "The slide repeats the tissue, and its time includes measuring and the report.",
    ),
    "whole-job": Suite(
        whole_job.whole_job,
        "The whole job",
        "A median of radius 2, a top-hat of radius 25 (10 in the volume), Otsu's threshold, hole "
        "filling, removal of small objects, splitting and measuring. A script's time is the sum of "
        "its steps' times. The fastest for each step is chosen from OpenCV, DIPlib, cc3d, `edt`, "
        "`fill-voids`, SciPy and scikit-image, among those that give the same result. A disk may "
        "be decomposed into crosses. The labels "
        "are compared with scikit-image's once its equal markers are put in reading order.",
    ),
    "measuring": Suite(whole_job.measuring, "Measuring"),
    "scripts": Suite(
        scripts.scripts,
        "An unedited script",
        "On stained tissue. The script is `usual_script` in `benchmarks/scripts.py`. Its labels "
        "are equal with and without the patch, whose own time counts.",
    ),
    "first-image": Suite(
        whole_job.first_image, "The first image", "The whole command, from the start of Python."
    ),
    "large": Suite(
        flat.large_images,
        "Erosion",
        "The peer is the fastest of OpenCV and DIPlib. For a disk, OpenCV may also erode by each "
        "of the crosses into which scikit-image decomposes it, where those are exact, or compare a "
        "mask's distances. The goals for disks were set against OpenCV's plain call. The "
        "limit is a plain copy of the image, which runs on one thread.",
    ),
    "one-thread": Suite(flat.one_thread, "Erosion on one thread", "The peers get one thread too."),
    "sizes": Suite(
        flat.every_size,
        "Erosion at every size",
        "For each size, the dtype and footprint at which scikit-image comes closest.",
    ),
    "cliffs": Suite(
        cliffs.cliffs,
        "Other shapes and layouts",
        "Time a pixel, over that of 2048² with the same footprint. Results go to an `out`, since "
        "mapping a large fresh array takes the system longer than the filter.",
    ),
    "small-calls": Suite(
        drop_in.small_calls,
        "Many small calls",
        "Each pass starts with no plan cached, but for the first row of `binary_blobs`.",
    ),
    "crops": Suite(
        crops.races,
        "Every function on crops",
        "The times are for 1,000 calls, so they are also a call's in µs. Each call gets a view of "
        "12 to 70 pixels a side into a picture of coins, in a shape that the function has not met. "
        "The fastest of five rounds counts, with other crops in each.",
    ),
    "large-radii": Suite(drop_in.large_radii, "Large radii"),
    "objects": Suite(
        objects.objects, "Objects", "The sparse mask is the brightest tenth of the image."
    ),
    "level-sets": Suite(
        level_sets.level_sets,
        "Area filters, and the rest of the module",
        "On stained tissue. DIPlib has no filter by diameter, so its area filter is the peer.",
    ),
    "filaments": Suite(
        filaments.branches,
        "Filaments",
        "`measure_skeleton` against skan's `Skeleton` and `summarize`, with equal columns.",
    ),
    "pores": Suite(
        pores.pores,
        "Pores",
        "The pores are the lowest 60% of smoothed noise. porespy runs its default method, which "
        "rounds each radius down to a whole number, where morphchain keeps it exact. The paths "
        "start at one pixel of the largest pore, and dijkstra3d adds them up in float32.",
    ),
    "worst-cases": Suite(
        worst_cases.worst_cases,
        "Objects at their worst",
        "Each function's worst figure on a spiral, a checkerboard, white noise and one plateau.",
    ),
    "medians": Suite(ranks.medians, "Medians"),
    "median-cliffs": Suite(ranks.cliffs, "Medians from size to size"),
    "backgrounds": Suite(
        backgrounds.backgrounds,
        "Backgrounds",
        "The paraboloid is steep enough that its cut-off cannot show, so that it equals DIPlib's.",
    ),
    "windows": Suite(windows.windows, "Window operators"),
    "skeletons": Suite(windows.skeletons, "Skeletons of volumes"),
    "diagrams": Suite(
        windows.diagrams,
        "Decision diagrams",
        "The five examples of Madeira et al. (1999) as operators, against a conventional machine: "
        "morphchain's own erosions and dilations, called one by one and combined with NumPy. k and "
        "k_BDD are the paper's costs. A whole turn of thinning is too large for one diagram, and "
        "runs as eight stages.",
    ),
    "labels": Suite(
        microscopy.labels,
        "Labels",
        "Dilations are compared except at ties, which each library breaks its own way.",
    ),
    "granulometry": Suite(
        microscopy.granulometry,
        "Size distributions",
        "25 openings. The small disks among them are where OpenCV comes closest.",
    ),
    "folder": Suite(
        batches.folder,
        "A folder of files",
        "The TIFFs are uncompressed and in the system's cache, and the job is the Python call. The "
        "I/O alone is a loop that reads and writes them. All flush each output to the disk.",
    ),
    "host": Suite(
        host.host,
        "What a batch does beside computing",
        "Each figure is the CPU time that one more 2048² uint16 TIFF adds to a job on one thread, "
        "over that of the functions alone on an array: `find_nuclei` and `measure`, or the "
        "top-hat. For a count it is their time in the CPU's job, if that is lower. "
        "The images are stained tissue with a camera's noise, enlarged four times for "
        "the few nuclei. The radius is given. The quickest of five rounds counts. The GPU that "
        "takes no time replays what the emulator has sent back for that image. Its rows hold the "
        "host's own work, with its copies to and from pinned memory, and without CuPy's and "
        "the driver's.",
    ),
    "store": Suite(
        batches.large_store,
        "A large store",
        "It has LZ4 chunks of 20×256×256, and the top-hat a radius of 1×5×5. The job runs in a "
        "fresh process with the default `--memory`.",
    ),
    "store-objects": Suite(batches.objects_in_a_store, "Objects in a large store"),
    "viewer": Suite(
        viewer.viewer,
        "napari",
        "Under Xvfb, which draws in software, with the whole image on the screen. A move is timed "
        "from when the last frame is drawn until the layer has its new pixels, and each place of a "
        "slider counts with the best of three moves. The window does stall while napari adds the "
        "finished layer, as it does for any layer.",
    ),
    "segment": Suite(
        viewer.segment, "Segment", "Timed likewise. Each row is its slider's slowest place."
    ),
    "review": Suite(
        viewer.review,
        "Review",
        "The slowest of ten steps, from the key until the canvas is drawn, in software.",
    ),
    "gpu": Suite(gpu.gpu, "On a GPU", "Timed by CUDA events."),
    "counts": Suite(
        counts.counts,
        "The CUDA kernels, counted",
        "These are counts of work, and not times. NVRTC compiles the kernels for sm_86 with CuPy's "
        "options. An executor of PTX then runs every block that the shipped code launches on 46 "
        "multiprocessors, for 4096² or 256³ pixels, and the result must equal the CPU's. An "
        "instruction counts once for each warp that runs it, halo included. CuPy's kernel is the "
        "one that it generates for `grey_erosion`, counted alike on 200 of its blocks. Traffic is "
        "in 32-byte sectors, with no cache assumed and without the small table of stencils, over "
        "one read and one write of the image. Warps and waves are the worst of all these launches. "
        "The two jobs take one 2048² uint16 image of stained tissue from the host to labels and a "
        "table. The manual recipe is that of the whole job above. Their instructions are counted "
        "on about 24 blocks of each launch, and setting memory to zero is not a launch. "
        "The last table has the instructions a pixel of generated kernels, and all else above is "
        "by the interpreting kernel. There sm_86 is an RTX 3070, and sm_90 an H100 with 132 "
        "multiprocessors. Registers are the most of any pass, and compiling is the CPU time of "
        "NVRTC. The last two columns are the estimates by which a call chooses its kernel. They "
        "include the host's time for each pass, and "
        "[some are timed](gpu.md#generated-kernels).",
    ),
    "families": Suite(
        job_counts.families,
        "The kernels on objects, counted",
        "Warp instructions a pixel for 1024² pixels, counted as for the jobs above. A spiral is "
        "one line of pixels from a corner to the middle. What the host then does is not counted.",
    ),
    "compiled": Suite(counts.compiled, "The CUDA kernels, compiled"),
    "searches": Suite(searches.searches, "Searching for chains", "The slowest shape of each kind."),
    "start-up": Suite(
        budgets.start_up,
        "Start-up and planning",
        "The median of three fresh processes. Most of a warm first call is Numba's own start.",
    ),
    "memory": Suite(budgets.memory, "Memory"),
}
PLOTTED = ("whole-job", "large", "medians", "backgrounds", "skeletons")
