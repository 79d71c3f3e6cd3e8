from . import datasets as datasets
from . import plot as plot
from .calibration.calibration import Calibration as Calibration
from .calibration.calibration import load as load
from .calibration.settings import samples_needed as samples_needed
from .errors import ClcpError as ClcpError
from .errors import ClcpWarning as ClcpWarning
from .io.districts import open_regions as open_regions
from .io.inputs import open_forecast as open_forecast
from .io.inputs import open_truth as open_truth
from .io.pair import pair as pair
from .models.ensemble import Ensemble as Ensemble
from .models.function import Function as Function
from .models.given import Given as Given
from .models.torch_module import Torch as Torch
from .tasks.band import Band as Band
from .tasks.custom import Custom as Custom
from .tasks.inner_mask import InnerMask as InnerMask
from .tasks.labels import Labels as Labels
from .tasks.mask import Mask as Mask

__version__: str
