// Each row's key as one element: the linear form, or PIRS-2's monomial. On the CPU: `Basis::apply`.

@compute @workgroup_size(WORKGROUP_SIZE)
fn fold_keys(@builtin(global_invocation_id) id: vec3<u32>) {
    let row = id.x;
    let repetition = id.z;
    if row >= chunk.rows {
        return;
    }
    let first = repetition * chunk.secrets_per_repetition;
    var form = secrets[first];
    for (var index = 0u; index < chunk.live_planes; index++) {
        let plane = live[index / 4u][index % 4u];
        let limb = planes[plane * chunk.capacity + row];
        if chunk.scheme == PIRS2 {
            for (var part = 0u; part < 4u; part++) {
                form = mul(form, secrets[first + 1u + (4u * plane + part) * 256u + ((limb >> (8u * part)) & 0xffu)]);
            }
        } else {
            form = add(form, mul(secrets[first + 1u + plane], Element(limb, 0u)));
        }
    }
    if chunk.has_tails != 0u {
        // In PIRS-2 a tail's factor is stored less 1, so that zero means no tail in every scheme.
        let tail = element_at(chunk.first_tail + 2u * repetition, row);
        form = add(form, select(tail, mul(form, tail), chunk.scheme == PIRS2));
    }
    forms[repetition * chunk.capacity + row] = form;
}
