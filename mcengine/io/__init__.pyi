from .model_table import read_model_table as read_model_table
from .reading import read_series as read_series
from .series import Series as Series
from .writing import atomic_path as atomic_path
from .writing import write_series as write_series
