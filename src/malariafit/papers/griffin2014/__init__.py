"""Griffin, Ferguson and Ghani 2014: transmission and immunity, from incidence and prevalence."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submod_attrs={"paper": ["Griffin2014"]}
)
