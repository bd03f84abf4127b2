// One chunk of a result, as both stages see it. build.rs generates the host's twin of `Chunk` from this.

const WORKGROUP_SIZE = 64u;
// Few enough to keep an invocation's loops far below the 65,535 turns at which Mesa's software driver ends them.
const ROWS_PER_INVOCATION = 16u;

const FRACTION = 0u;
const PIRS1 = 1u;
const PIRS2 = 2u;

struct Chunk {
    scheme: u32,
    rows: u32,
    // The distance between two planes.
    capacity: u32,
    // The entries of `live`.
    live_planes: u32,
    // Whether the two planes of each repetition from `first_tail` on hold what long texts add.
    has_tails: u32,
    first_tail: u32,
    // Each aggregate has two planes from here on.
    first_weight: u32,
    secrets_per_repetition: u32,
}

@group(0) @binding(0) var<uniform> chunk: Chunk;
// The key planes that are not all zero, four to an entry.
@group(0) @binding(1) var<uniform> live: array<vec4<u32>, 256>;
@group(0) @binding(2) var<storage, read> planes: array<u32>;
// For each repetition a constant, then for each key plane a coefficient, or 4 × 256 powers in PIRS-2.
@group(0) @binding(3) var<storage, read> secrets: array<Element>;
// By repetition, then by row.
@group(0) @binding(4) var<storage, read_write> forms: array<Element>;
// A numerator and a denominator; by repetition, then by aggregate, then by workgroup.
@group(0) @binding(5) var<storage, read_write> partials: array<vec4<u32>>;

fn element_at(plane: u32, row: u32) -> Element {
    return Element(planes[plane * chunk.capacity + row], planes[(plane + 1u) * chunk.capacity + row]);
}
