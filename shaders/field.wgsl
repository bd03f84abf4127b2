// Arithmetic modulo p = 2^61 − 1 on pairs of 32-bit words, low word first. Every result is canonical.

alias Element = vec2<u32>;

const ZERO = Element(0u, 0u);
const ONE = Element(1u, 0u);
const HIGH_MASK = 0x1fffffffu;

fn add64(a: vec2<u32>, b: vec2<u32>) -> vec2<u32> {
    let low = a.x + b.x;
    return vec2(low, a.y + b.y + u32(low < a.x));
}

// The whole product of two words, from their 16-bit halves.
fn widening(a: u32, b: u32) -> vec2<u32> {
    let x = vec2(a & 0xffffu, a >> 16u);
    let y = vec2(b & 0xffffu, b >> 16u);
    let first = x.x * y.y;
    let second = x.y * y.x;
    let outer = vec2(x.x * y.x, x.y * y.y);
    return add64(add64(outer, vec2(first << 16u, first >> 16u)), vec2(second << 16u, second >> 16u));
}

// Any 64-bit value to at most p + 7, since 2^61 ≡ 1.
fn fold(a: vec2<u32>) -> vec2<u32> {
    return add64(vec2(a.x, a.y & HIGH_MASK), vec2(a.y >> 29u, 0u));
}

fn canonical(a: vec2<u32>) -> Element {
    let folded = fold(a);
    // Adding 1 reaches bit 61 just when the value is p or more.
    let next = add64(folded, ONE);
    return select(folded, vec2(next.x, next.y & HIGH_MASK), next.y > HIGH_MASK);
}

fn add(a: Element, b: Element) -> Element {
    return canonical(add64(a, b));
}

// a·b = low + middle·2^32 + high·2^64, with middle < 2^62, high < 2^58 and 2^64 ≡ 8.
// The four terms below come to less than 3·2^61 + 2^34.
fn mul(a: Element, b: Element) -> Element {
    let middle = add64(widening(a.x, b.y), widening(a.y, b.x));
    let high = widening(a.y, b.y);
    var sum = add64(fold(widening(a.x, b.x)), vec2(high.x << 3u, (high.y << 3u) | (high.x >> 29u)));
    sum = add64(sum, vec2(0u, middle.x & HIGH_MASK));
    return canonical(add64(sum, vec2((middle.x >> 29u) | (middle.y << 3u), middle.y >> 29u)));
}

fn power(base: Element, exponent: vec2<u32>) -> Element {
    var result = ONE;
    var square = base;
    for (var rest = exponent; (rest.x | rest.y) != 0u; rest = vec2((rest.x >> 1u) | (rest.y << 31u), rest.y >> 1u)) {
        if (rest.x & 1u) == 1u {
            result = mul(result, square);
        }
        square = mul(square, square);
    }
    return result;
}
