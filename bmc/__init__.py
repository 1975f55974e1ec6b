"""The engines of bmc: arrays in, arrays out.

The stable interface is the command line, its settings and the run folder. The modules of this
package are internal.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
