"""A browser page, on loopback, that shows a map."""

import contextlib
import html
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any
from unittest import mock

import numpy as np
import viser
import websockets.asyncio.server

from cotree_cli._drawing.access import Access
from cotree_cli._drawing.handle_panel import HandlePanel, kind_colour
from cotree_cli._drawing.loop_layer import LoopLayer
from cotree_cli._drawing.pieces import Piece, Pieces, grouped
from cotree_cli._drawing.surveying import Survey
from cotree_cli._reports import kind_of
from cotree_cli._terminal import cell, counted, plain
from cotree_client import Handle, Loop, Repair, Role, ShortLoop, Summary, Surface
from cotree_core._drawing.geometry import Colour, Floats, Frame, Geometry, Integers
from cotree_core.model.repairs import HANDLE, TUNNEL

_HOST = "127.0.0.1"
_SURFACE_COLOUR = (172, 180, 194)
#: The layer, label, colour and segments of each.
_FORESTS = {
    Role.TREE: ("tree", "Tree T", (40, 50, 75), Geometry.edges),
    Role.COTREE: ("cotree", "Cotree C", (170, 120, 50), Geometry.dual_edges),
}
#: A piece holds a range of ids, so it keeps its content while the rest of the map changes.
_FACES_A_PIECE, _EDGES_A_PIECE = 2048, 4096
_LISTED_LOOPS = 12
_EYE_DISTANCE, _FIELD_OF_VIEW = 3.2, 0.6
#: A picked handle is seen from this many times its radius, but from no nearer than the second.
_ZOOM, _NEAREST_EYE = 14.0, 0.05
#: Its line is at most this share of its extent thick.
_PICKED_WIDTH = 0.08
_SEE_THROUGH_OPACITY = 0.35


class _LocalServer(viser.ViserServer):
    def __init__(self, port: int, access: Access) -> None:
        # viser has no option that guards its requests.
        sockets = websockets.asyncio.server
        unguarded = sockets.serve

        def serve(*arguments: Any, process_request: Any, **options: Any) -> Any:
            def guarded(connection: sockets.ServerConnection, request: Any) -> Any:
                ends = connection.remote_address, connection.local_address
                if not access.admits(request.path, request.headers, *ends):
                    return connection.respond(403, "Open the address that cotree view printed.\n")
                request.path = request.path.removeprefix(access.prefix)
                return process_request(connection, request)

            return unguarded(*arguments, process_request=guarded, **options)

        # viser announces itself on stdout.
        with mock.patch.object(sockets, "serve", serve), contextlib.redirect_stdout(io.StringIO()):
            super().__init__(_HOST, port, "Cotree", verbose=False)

    def request_share_url(self, verbose: bool = True) -> None:
        """Refuse: on a browser's request, viser would publish the page through a relay."""


class Page:
    """Call `show` from one thread, and again after `on_toggle` has been called.

    The first free port from `port` on is taken.
    """

    def __init__(self, name: str, port: int, on_toggle: Callable[[], None] = lambda: None) -> None:
        access = Access()
        self._server = server = _LocalServer(port, access)
        self.url = f"http://{_HOST}:{server.get_port()}{access.prefix}/"
        self._name = name
        self._frame: Frame | None = None
        self._surface: Surface | None = None
        self._geometry: Geometry | None = None
        self._faces_of: Geometry | Repair | None = None
        self._picked: Handle | None = None
        self._on_toggle = on_toggle
        server.gui.configure_theme(control_width="small", show_logo=False, show_share_button=False)
        server.gui.main_panel.dock_right()
        server.initial_camera.position = _EYE_DISTANCE * Frame.SIGHT[2]
        server.initial_camera.look_at = (0, 0, 0)
        server.initial_camera.fov = _FIELD_OF_VIEW
        server.scene.configure_default_lights(cast_shadow=False)
        # Without a GPU, a browser takes many seconds to prepare the default environment map.
        server.scene.configure_environment_map(None)
        server.scene.add_light_hemisphere(
            "/sky", ground_color=(120, 125, 140), intensity=2.0, position=Frame.SIGHT[2]
        )
        self._facts = server.gui.add_html("")
        self._add_layer("surface", "Surface", True)
        self._see_through = server.gui.add_checkbox("See through", False)
        self._add_layer("loops", "Loops", True)
        self._short_toggle = server.gui.add_checkbox("Short at rest", True)
        self._generator_frame = server.scene.add_frame("/loops/generators", show_axes=False)
        self._basis_frame = server.scene.add_frame("/loops/basis", show_axes=False)
        self._role_toggles = {}
        for role, (layer, label, _, _) in _FORESTS.items():
            self._role_toggles[role] = self._add_layer(layer, label, False)
        for toggle in self._see_through, self._short_toggle, *self._role_toggles.values():
            toggle.on_update(lambda _: on_toggle())
        self._faces = Pieces("surface", self._add_faces)
        self._lines = {name: Pieces(name, self._add_lines) for name in ("picked", "tree", "cotree")}
        self._caps = Pieces("surface/caps", self._add_faces)
        self._generators = LoopLayer(
            Pieces("loops/generators", self._add_lines), lambda loop: (loop.edge, loop.hole)
        )
        self._basis = LoopLayer(
            Pieces("loops/basis", self._add_lines), lambda loop: np.sort(loop.edges).tobytes()
        )
        self._handles = HandlePanel(server.gui, self._pick, on_toggle)
        self._legend = server.gui.add_html("")

    def _add_layer(self, name: str, label: str, visible: bool) -> viser.GuiCheckboxHandle:
        layer = self._server.scene.add_frame(f"/{name}", show_axes=False, visible=visible)
        toggle = self._server.gui.add_checkbox(label, visible)
        toggle.on_update(lambda _: setattr(layer, "visible", toggle.value))
        return toggle

    def _add_faces(
        self, name: str, points: Any, triangles: Any, cap_colour: Any = None
    ) -> viser.MeshHandle:
        return self._server.scene.add_mesh_simple(
            name,
            points,
            triangles,
            color=_SURFACE_COLOUR if cap_colour is None else tuple(cap_colour.tolist()),
            opacity=self._opacity if cap_colour is None else None,
            flat_shading=True,
            side="double",
            cast_shadow=False,
            receive_shadow=False,
        )

    def _add_lines(
        self, name: str, segments: Any, paints: Any, thickness: float
    ) -> viser.LineSegmentsHandle:
        scene = self._server.scene
        return scene.add_line_segments(name, segments, paints, thickness=float(thickness))

    @property
    def _opacity(self) -> float | None:
        return _SEE_THROUGH_OPACITY if self._see_through.value else None

    @property
    def wanted_genus(self) -> int | None:
        """That of the repair to preview, if one is asked for."""
        return self._handles.wanted_genus

    def close(self) -> None:
        with contextlib.redirect_stdout(io.StringIO()):
            self._server.stop()

    def shown_roles(self) -> list[Role]:
        """Which of T and C are switched on."""
        return [role for role, toggle in self._role_toggles.items() if toggle.value]

    def show(
        self,
        revision: int,
        summary: Summary,
        surface: Surface,
        loops: Sequence[Loop],
        edges: Mapping[Role, Integers],
        survey: Survey | None,
    ) -> None:
        """Send what differs from the last call. The frame of the first surface stays.

        A surface or loops that are the same objects as then cost no work. `edges` has those of
        the `shown_roles`. A survey of another revision is not shown.
        """
        survey = survey if survey and survey.revision == revision else Survey()
        if self._geometry is None or surface is not self._surface:
            self._frame = self._frame or Frame.fitting(np.asarray(surface.positions))
            self._surface, self._geometry = surface, Geometry(surface, self._frame)
        geometry = self._geometry
        preview = survey.preview if survey.genus == self.wanted_genus else None
        basis = survey.basis if self._short_toggle.value else None
        # In steps, since a new thickness sends all lines again.
        thin = min(0.008, 0.45 / np.sqrt(_rounded(len(surface.edge_ids))))
        thick = max(2 * thin, min(0.018, 0.06 / np.sqrt(_rounded(len(loops)))))

        changes = self._face_changes(geometry, preview)
        if basis is None:
            changes |= self._generators.changes(geometry, loops, thick)
        else:
            changes |= self._basis.changes(geometry, basis, thick)
        picked = changes[self._lines["picked"]] = {}
        if self._picked and self._picked in (survey.handles or ()) and not preview:
            segments = geometry.walk(self._picked.vertices)
            width = min(thick, _PICKED_WIDTH * np.ptp(segments, axis=(0, 1)).max())
            picked[0] = segments, np.array(kind_colour(kind_of(self._picked))), np.array(width)
        for role, (layer, _, colour, segments_of) in _FORESTS.items():
            pieces = changes[self._lines[layer]] = {}
            if role in edges:
                segments, edge_ids = segments_of(geometry, edges[role])
                for key, (lines,) in grouped(edge_ids // _EDGES_A_PIECE, segments):
                    pieces[key] = lines, np.array(colour), np.array(thin)
        with self._server.atomic():
            for layer_pieces, pieces in changes.items():
                layer_pieces.show(pieces)
            for node in self._faces.nodes():
                node.opacity = self._opacity
            self._generator_frame.visible = basis is None and not (preview or picked)
            self._basis_frame.visible = basis is not None and not (preview or picked)
            self._handles.show(survey.handles)
            self._facts.content = _facts(self._name, revision, summary)
            if preview:
                self._legend.content = _preview_legend(preview, survey.genus)
            elif basis is None:
                self._legend.content = _legend(loops, self._generators, survey.failure)
            else:
                self._legend.content = _legend(basis, self._basis, survey.failure)

    def _face_changes(
        self, geometry: Geometry, preview: Repair | None
    ) -> dict[Pieces, dict[int, Piece]]:
        """A preview's triangles join the pieces of their faces, so most pieces stay as they are."""
        if self._faces_of is (preview or geometry):
            return {}
        self._faces_of = preview or geometry
        if preview is None:
            return {self._faces: _face_pieces(*geometry.face_triangles()), self._caps: {}}
        assert preview.surface is not None and self._frame is not None
        points, triangles, faces = Geometry(preview.surface, self._frame).face_triangles()
        caps: dict[int, Piece] = {}
        is_cap = np.zeros(len(triangles), np.bool_)
        for key, kind in enumerate([HANDLE, TUNNEL]):
            rims = [loop.vertices for loop in preview.report.removed if loop.kind == kind]
            if rims:
                on_rim = np.isin(preview.original_vertices, np.concatenate(rims))
                own = on_rim[triangles].all(axis=1) & ~is_cap
                caps[key] = *_compact(points, triangles[own]), np.array(kind_colour(kind))
                is_cap |= own
        rest = _face_pieces(points, triangles[~is_cap], preview.original_faces[faces[~is_cap]])
        return {self._faces: rest, self._caps: caps}

    def _pick(self, handle: Handle | None, client: viser.ClientHandle | None) -> None:
        """Look at a handle from the present direction, through the surface; or at the whole."""
        centre, distance = np.zeros(3), _EYE_DISTANCE
        if handle and self._geometry and len(points := self._geometry.walk(handle.vertices)[:, 0]):
            centre = points.mean(axis=0)
            radius = np.linalg.norm(points - centre, axis=1).max()
            distance = float(np.clip(_ZOOM * radius, _NEAREST_EYE, _EYE_DISTANCE))
        self._picked = handle
        self._see_through.value = handle is not None  # type: ignore[misc]
        if client is not None:
            camera = client.camera
            backward = camera.position - camera.look_at
            with client.atomic():
                camera.position = centre + distance * backward / np.linalg.norm(backward)
                camera.look_at = centre
        self._on_toggle()


def _rounded(count: int) -> int:
    """The least power of two above it."""
    return 1 << count.bit_length()


def _compact(points: Floats, triangles: Integers) -> Piece:
    used, corners = np.unique(triangles, return_inverse=True)
    return points[used].astype(np.float32), corners.reshape(-1, 3).astype(np.uint32)


def _face_pieces(points: Floats, triangles: Integers, face_ids: Integers) -> dict[int, Piece]:
    groups = grouped(face_ids // _FACES_A_PIECE, triangles)
    return {key: _compact(points, own) for key, (own,) in groups}


def _panel(lines: Iterable[str]) -> str:
    style = "padding:0.2em 0.9em 0.7em;font-size:0.85em;line-height:1.6;overflow-wrap:anywhere"
    return f'<div style="{style}">{"".join(f"<div>{line}</div>" for line in lines)}</div>'


def _facts(name: str, revision: int, summary: Summary) -> str:
    facts = {
        "Revision": revision,
        "Orientable": summary.orientable,
        **({"Genus": summary.genus} if summary.orientable else {}),
        "Euler genus": summary.euler_genus,
        "Boundaries": summary.boundaries,
        "Components": summary.components,
        "Edges": f"{summary.edges:,}",
    }
    lines = [f"{label}: <b>{cell(value)}</b>" for label, value in facts.items()]
    return _panel([f"<b>{html.escape(plain(name))}</b>", *lines])


def _swatch(colour: Colour) -> str:
    style = f"display:inline-block;width:1.4em;height:0.6em;background:rgb{colour}"
    return f'<span style="{style}"></span>'


def _legend(loops: Sequence[Loop], layer: LoopLayer, failure: str | None) -> str:
    lines = [html.escape(plain(failure))] if failure else []
    for loop in loops[:_LISTED_LOOPS]:
        what = f"round hole {loop.hole}" if loop.edge is None else f"through edge {loop.edge}"
        if isinstance(loop, ShortLoop):
            what = f"length {loop.length:.4g}"
        lines.append(f"{_swatch(layer.colour(loop))} {what}{', one-sided' * loop.one_sided}")
    if len(loops) > _LISTED_LOOPS:
        lines.append(f"and {len(loops) - _LISTED_LOOPS:,} more")
    return _panel(lines)


def _preview_legend(preview: Repair, genus: int | None) -> str:
    kinds = [loop.kind for loop in preview.report.removed]
    lines = [
        f"{_swatch(kind_colour(kind))} {counted(kinds.count(kind), kind)} {done}"
        for kind, done in ((HANDLE, "cut"), (TUNNEL, "filled"))
    ]
    return _panel([*lines, f"<code>cotree repair --genus {genus}</code>"])
