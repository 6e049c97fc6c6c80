"""For `imports=[unrendered]`: spares a job in another process the rendering of its figures."""

from quantmimo.report.style import Plate

Plate.save = lambda *_: b""
