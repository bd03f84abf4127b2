//! The answers to those traits that have more than two.

/// What a backslash means in a string.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum StringEscapes {
    /// It stands for itself.
    None,
    /// It begins an escape, and stays if the escape is unknown.
    KeepUnknown,
    /// It begins an escape, which may be a character's code such as `\u00e9`. It is dropped if the escape is unknown.
    WithCodes,
    /// It begins an escape, and is dropped if the escape is unknown.
    DropUnknown,
}

/// How a name is quoted for a server.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum NameQuotes {
    /// Between double quotes, with those inside doubled.
    Double,
    /// Between backticks, with those inside doubled.
    Backticks,
    /// Between backticks, with backslash escapes.
    EscapedBackticks,
}

/// Where NULL sorts if the query does not say.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum NullOrder {
    /// At the end, in either direction.
    Last,
    Greatest,
    Least,
}

/// What `/` gives for decimals.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum DecimalQuotient {
    /// All the digits that a double holds.
    Full,
    /// The quotient of the two sides, each rounded to a double first.
    OfDoubles,
    /// A decimal that is rounded, to six digits or more.
    Rounded,
    /// A decimal that is cut to the scale of the dividend.
    Cut,
    /// A decimal that is rounded to about 16 significant digits.
    Significant,
    /// A decimal that shows four more digits than the dividend, and is computed to a multiple of nine. The quotient of
    /// two integers is one too.
    FourMoreDigits,
}

/// When a float of 32 bits that meets another number stays in 32 bits. Beside a double it never does.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SingleArithmetic {
    /// Beside another such float, or an exact number.
    Always,
    AmongSingles,
    /// Beside another such float, or an integer of up to 16 bits.
    BesideShortIntegers,
    Never,
}

/// How `round` treats a float that ends in a half.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum FloatHalf {
    AwayFromZero,
    /// Away from zero, judged by the shortest spelling, so that 1.005 goes up.
    AwayAsSpelt,
    /// Away from zero, judged by the float's exact value, so that 0.35 goes down. Older releases round its product
    /// with a power of ten.
    AwayIfReached,
    ToEven,
    /// To the even number, but away from zero if digits are asked for, since the float is then a decimal.
    ToEvenIfWhole,
}

/// How `log(base, x)` is computed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum LogToBase {
    /// In decimals, so that a power of the base gives a whole number.
    Exact,
    QuotientOfNaturalLogs,
    QuotientOfDecimalLogs,
}

/// What a substring that starts at 0 is.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SubstringFromZero {
    /// It starts one place before the text, and so has one character fewer.
    BeforeFirst,
    AtFirst,
    Empty,
}

/// What a substring with a negative count is.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum NegativeCount {
    /// So many characters before its start.
    Backwards,
    /// All but so many characters at the text's end.
    LeavesEnd,
    Empty,
}

/// What the part `millisecond` counts.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Millisecond {
    OfMinute,
    FractionalOfMinute,
    OfSecond,
}

/// What `date_diff` counts between two times.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum DateDiff {
    /// The starts of units, but whole weeks of days.
    StartsButWholeWeeks,
    Starts,
    /// Whole units, with months as Java counts them.
    WholeUnits,
}

/// Which instant is meant by a time that a zone's clocks show twice, or skip.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum AmbiguousTime {
    Later,
    /// The earlier of two. A time that is skipped goes forward.
    EarlierIfTwice,
    /// The earlier of two. A time that is skipped goes back, though never into the day before.
    Earlier,
}

/// The language of the patterns of `to_char`, `to_date` and `to_timestamp`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum TimePatterns {
    /// The pattern's own look decides.
    Guessed,
    /// Codes such as `YYYY-MM-DD HH24:MI`.
    Templates,
    /// Codes such as `yyyy-MM-dd HH:mm`.
    Java,
    /// Codes such as `%Y-%m-%d %H:%i`.
    MySql,
}

/// Which numbers in a query are floats. The others are integers and decimals.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum FloatLiterals {
    None,
    WithExponent,
    WithPointOrExponent,
}

/// What a cast gives for an integer that its type cannot hold.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum CastOverflow {
    /// An error, so that there is no result to compare.
    Fails,
    Wraps,
    /// A setting chooses between those two.
    FailsOrWraps,
}

/// Which spellings a cast that may fail reads.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum TextReading {
    /// Those that flowseal reads in a text file.
    AsInFiles,
    /// An integer is only a sign and digits.
    OnlyDigits,
    /// A number may have underscores between its digits, and a month or a day may have one digit.
    WithUnderscores,
    /// An integer is a sign and digits between spaces. A month or a day may have one digit, or be left out.
    WithPartialDates,
}

/// The bits that the bit operators work on.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum BitWidth {
    /// As many as the result needs.
    Unbounded,
    /// Those of the wider operand. A shift by more gives 0.
    OfOperands,
    /// A shift has those of its left operand, and its count starts again at 32 or 64.
    OfLeft,
    /// As `OfLeft`, but at least 32.
    OfLeftAsInt,
    /// 64, without a sign.
    Unsigned,
}

/// The scale of a decimal after `round(x, digits)` and its like.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum RoundedScale {
    /// The digits that are asked for, if it had so many.
    AtMostDigits,
    Digits,
    Unchanged,
}

/// How a float is cast to a decimal.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum FloatToDecimal {
    /// Its shortest spelling is rounded.
    Spelt,
    /// It is multiplied by a power of ten, as a float, and then rounded or cut.
    Scaled,
    /// It is spelt in the 15 digits of which a double is sure, or the 6 of a single, and those are rounded.
    SureDigits,
}

/// What a cast to a time with fewer digits of a second does with the others.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum TimePrecision {
    Ignored,
    /// It rounds a half away from the start of 2000.
    Rounded,
    /// It rounds to 0, 3 or 6 digits, whichever is the first to hold them, and a half away from the start of 1970.
    RoundedToThousands,
    Cut,
    /// Some of the dialect's servers cut, and some round.
    CutOrRounded,
}

/// What `upper` and `lower` make of letters beyond ASCII.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Recasing {
    /// A letter stays if it would become several.
    OneForOne,
    /// Unicode's simple mapping, and ß becomes ẞ.
    WithCapitalSharpS,
    /// One letter may become several, as ß becomes SS.
    Full,
    /// The server's locale chooses between those, and may change only ASCII.
    ByLocale,
}

/// How a float is spelt as text. Its digits are the fewest that name it.
#[derive(Clone, Copy)]
pub(crate) struct FloatSpelling {
    /// Its name in a query's identity.
    pub name: &'static str,
    /// The least power of ten that is written without an exponent.
    pub least_plain: i32,
    /// The least that is written with one again, for a double and for a single.
    pub plain_ends: [i32; 2],
    /// Whether a whole number ends in `.0`.
    pub has_point: bool,
    pub exponent: Exponent,
    pub nan: &'static str,
    pub infinity: &'static str,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Exponent {
    /// `1e-7`, `1e21`
    Short,
    /// `1e-07`, `1e+21`
    Signed,
    /// `1.0E-7`, `1.0E21`
    Java,
}
