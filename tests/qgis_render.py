"""Run by the system's Python: open a GeoPackage's layers in QGIS, draw them, and print what was
found.

python3 qgis_render.py FILE.gpkg PICTURE.png LAYER...
"""

import json
import sys

from qgis.core import QgsApplication, QgsMapRendererSequentialJob, QgsMapSettings, QgsVectorLayer
from qgis.PyQt.QtCore import QSize


def draw(layers, extent, size):
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(layers[0].crs())
    settings.setExtent(extent.buffered(0.03 * extent.width()))
    settings.setOutputSize(QSize(size, size))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage()


def describe(layer, extent):
    image = draw([layer], extent, 150)
    return {
        "valid": layer.isValid(),
        "features": layer.featureCount(),
        "renderer": layer.renderer().type(),
        "legend": [
            [item.label(), item.symbol().color().name()]
            for item in layer.renderer().legendSymbolItems()
        ],
        "labelled": layer.labelsEnabled(),
        "colours": len({image.pixel(x, y) for x in range(150) for y in range(150)}),
    }


def main(path, picture, *names):
    layers = [QgsVectorLayer(f"{path}|layername={name}", name, "ogr") for name in names]
    draw(layers, layers[0].extent(), 1300).save(picture)
    # A layer of one or two points may have no extent of its own, so each is drawn on the first
    # layer's.
    print(json.dumps({layer.name(): describe(layer, layers[0].extent()) for layer in layers}))


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    main(*sys.argv[1:])
