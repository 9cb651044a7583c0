from . import bands as bands
from . import components as components
from . import distances as distances
from . import flooding as flooding
from . import label_sizes as label_sizes
from . import on_gpu as on_gpu
from . import plateaus as plateaus
from . import reconstruction as reconstruction
