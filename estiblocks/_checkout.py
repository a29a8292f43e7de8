"""Lets Python that is started in a clone's root import the package, however it was installed.

There this folder is found before any installed copy. Installing moves blocks/, graphs/ and runner/ into it, but in
a clone they lie beside it, so they are registered from there.
"""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

_HERE = Path(__file__).parent

for _name in ("blocks", "graphs", "runner"):
    _beside = _HERE.parent / _name / "__init__.py"
    if not (_HERE / _name / "__init__.py").exists() and _beside.exists():
        _spec = spec_from_file_location(f"estiblocks.{_name}", _beside)
        assert _spec
        assert _spec.loader
        _package = sys.modules[_spec.name] = module_from_spec(_spec)
        _spec.loader.exec_module(_package)
        setattr(sys.modules["estiblocks"], _name, _package)
