"""Renders a run with ParaView: pvbatch scripts/render.py FOLDER/solution.xdmf PICTURE

A .png or .jpg name gives one picture for each frame, numbered; .avi or .ogv gives a movie.
A 2D run shows u on its mesh with the front in red, and a 3D run shows the front surface.
Without a screen, put this first: xvfb-run -a -s "-screen 0 1280x1024x24 -noreset"
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from needs import packages

with packages("paraview"):
    from paraview import simple

FRONT_COLOUR = [0.85, 0.15, 0.1]


def wet_cells(reader: Any) -> Any:
    """The cells with a wet node. Their outline is the front, and the walls that it has reached."""
    wet = simple.Threshold(Input=reader, Scalars=["POINTS", "state"], AllScalars=0)
    wet.LowerThreshold, wet.UpperThreshold = 2, 2
    return simple.ExtractSurface(Input=wet)


def show_plane(reader: Any, view: Any, with_mesh: bool) -> None:
    display = simple.Show(reader, view, Representation="Surface With Edges" if with_mesh else "Surface")
    display.EdgeColor = [0.3, 0.3, 0.3]
    simple.ColorBy(display, ("POINTS", "u"))
    peak = max(reader.PointData["u"].GetRange()[1], 1e-300)
    colours = simple.GetColorTransferFunction("u")
    colours.AutomaticRescaleRangeMode, colours.ColorSpace = "Never", "RGB"
    colours.RGBPoints = [0, 1, 1, 1, peak, 0.1, 0.4, 0.75]
    outline = simple.FeatureEdges(Input=wet_cells(reader), FeatureEdges=0, NonManifoldEdges=0)
    simple.Show(outline, view, ColorArrayName=["POINTS", ""], DiffuseColor=FRONT_COLOUR, LineWidth=3)
    view.InteractionMode, view.CameraParallelProjection = "2D", 1


def show_volume(reader: Any, view: Any, with_mesh: bool, cut: bool) -> None:
    surface = wet_cells(reader)
    if cut:
        surface = simple.Clip(Input=surface)
        surface.ClipType.Normal = [0, 0, 1]
    display = simple.Show(surface, view, Representation="Surface With Edges" if with_mesh else "Surface")
    display.ColorArrayName, display.DiffuseColor, display.EdgeColor = (
        ["POINTS", ""],
        [0.45, 0.68, 0.95],
        [0.1, 0.1, 0.2],
    )
    simple.Show(simple.Outline(Input=reader), view, AmbientColor=[0, 0, 0], DiffuseColor=[0, 0, 0])
    view.CameraPosition, view.CameraFocalPoint, view.CameraViewUp = [0.5, 0.4, 1.5], [0, 0, 0], [0, 1, 0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("xdmf", type=Path)
    parser.add_argument("picture", type=Path)
    parser.add_argument("--frame", type=int, help="render only this frame; -1 is the last")
    parser.add_argument("--no-mesh", action="store_true", help="leave out the edges of the cells")
    parser.add_argument("--cut", action="store_true", help="in 3D, cut away the near half")
    parser.add_argument("--zoom", type=float, default=1.3)
    parser.add_argument("--size", type=int, nargs=2, default=[800, 800], metavar=("WIDTH", "HEIGHT"))
    arguments = parser.parse_args()

    reader = simple.Xdmf3ReaderT(FileName=[str(arguments.xdmf.resolve())])
    scene = simple.GetAnimationScene()
    scene.UpdateAnimationUsingDataTimeSteps()
    times = list(scene.TimeKeeper.TimestepValues) or [0.0]
    scene.AnimationTime = times[len(times) // 2 if arguments.frame is None else arguments.frame]
    reader.UpdatePipeline(scene.AnimationTime)
    view = simple.CreateRenderView(ViewSize=arguments.size, OrientationAxesVisibility=0)
    view.UseColorPaletteForBackground, view.Background, view.ViewTime = 0, [1, 1, 1], scene.AnimationTime
    bounds = reader.GetDataInformation().GetBounds()
    if bounds[5] > bounds[4]:
        show_volume(reader, view, not arguments.no_mesh, arguments.cut)
    else:
        show_plane(reader, view, not arguments.no_mesh)
    simple.Render(view)
    view.ResetCamera()
    view.GetActiveCamera().Zoom(arguments.zoom)
    save = simple.SaveAnimation if arguments.frame is None else simple.SaveScreenshot
    save(str(arguments.picture), view, ImageResolution=arguments.size)


if __name__ == "__main__":
    main()
