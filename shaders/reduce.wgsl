// A workgroup's rows as one quotient. On the CPU: `Running::absorb`.

var<workgroup> quotients: array<vec4<u32>, WORKGROUP_SIZE>;

fn combine(a: vec4<u32>, b: vec4<u32>) -> vec4<u32> {
    switch chunk.scheme {
        case FRACTION: { return vec4(add(mul(a.xy, b.zw), mul(b.xy, a.zw)), mul(a.zw, b.zw)); }
        case PIRS1: { return vec4(mul(a.xy, b.xy), mul(a.zw, b.zw)); }
        default: { return vec4(add(a.xy, b.xy), ONE); }
    }
}

fn quotient_of(form: Element, weight: Element) -> vec4<u32> {
    switch chunk.scheme {
        case FRACTION: { return vec4(weight, form); }
        case PIRS1: {
            // A residue from 2^60 on is negative, and flipping its 61 bits gives its magnitude.
            let negative = (weight.y >> 28u) != 0u;
            let raised = power(form, select(weight, weight ^ vec2(0xffffffffu, HIGH_MASK), negative));
            return select(vec4(raised, ONE), vec4(ONE, raised), negative);
        }
        default: { return vec4(mul(form, weight), ONE); }
    }
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn reduce(
    @builtin(workgroup_id) group: vec3<u32>,
    @builtin(num_workgroups) groups: vec3<u32>,
    @builtin(local_invocation_index) lane: u32,
) {
    let aggregate = group.y;
    let repetition = group.z;
    var own = vec4(select(ZERO, ONE, chunk.scheme == PIRS1), ONE);
    for (var step = 0u; step < ROWS_PER_INVOCATION; step++) {
        let row = (group.x * ROWS_PER_INVOCATION + step) * WORKGROUP_SIZE + lane;
        if row < chunk.rows {
            let weight = element_at(chunk.first_weight + 2u * aggregate, row);
            own = combine(own, quotient_of(forms[repetition * chunk.capacity + row], weight));
        }
    }
    quotients[lane] = own;
    for (var distance = WORKGROUP_SIZE / 2u; distance > 0u; distance /= 2u) {
        workgroupBarrier();
        if lane < distance {
            quotients[lane] = combine(quotients[lane], quotients[lane + distance]);
        }
    }
    if lane == 0u {
        partials[(repetition * groups.y + aggregate) * groups.x + group.x] = quotients[0];
    }
}
