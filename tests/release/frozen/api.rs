//! What `cargo doc` showed of release 0.1.0: each item with its signature, fields, variants and traits. A program that
//! followed it must go on compiling.
//!
//! Each function forwards its arguments to the item of its name. Items that are hidden from the documentation
//! are left out, and so are the traits of serde, which this file has no means to name.

#![allow(dead_code)]

use std::fmt::Debug;
use std::fmt::Display;
use std::hash::Hash;
use std::io::Read;
use std::io::Write;
use std::net::IpAddr;
use std::net::Ipv4Addr;
use std::net::Ipv6Addr;
use std::ops::Range;
use std::ops::RangeBounds;
use std::ops::RangeInclusive;
use std::path::Path;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;
use std::time::SystemTime;

use flowseal::*;

trait Plain: Send + Sync {}
impl<T: Send + Sync> Plain for T {}

fn is<T>(_: T) {}

mod of_answer {
    use super::*;

    fn traits(this: Answer) -> impl Plain + Clone + Debug {
        this
    }
    fn fields(this: Answer) {
        let _: Vec<String> = this.columns;
        let _: Vec<Estimate> = this.rows;
        let _: f64 = this.confidence;
        let _: Value = this.total;
        let _: Option<TimeRange> = this.time;
        let _: Option<Value> = this.unlisted;
        let _: Vec<String> = this.notes;
    }
}

mod of_capture_event {
    use super::*;

    fn traits(this: CaptureEvent) -> impl Plain + Debug {
        this
    }
    fn variants(this: CaptureEvent) {
        match this {
            CaptureEvent::Resumed(a) => is::<PathBuf>(a),
            CaptureEvent::Listening => {}
            CaptureEvent::Dropped(a) => is::<u64>(a),
            CaptureEvent::NotSaved(a) => is::<Error>(a),
            _ => {}
        }
    }
}

mod of_check {
    use super::*;

    fn traits(this: Check) -> impl Plain + Clone + Debug {
        this
    }
    fn fields(this: Check) {
        let _: bool = this.ok;
        let _: Value = this.caught_beyond;
        let _: Answer = this.offenders;
    }
}

mod of_column_type {
    use super::*;

    fn traits(this: ColumnType) -> impl Plain + Clone + Copy + Debug + Display + Eq + Hash + PartialEq {
        this
    }
    fn variants(this: ColumnType) {
        match this {
            ColumnType::Integer => {}
            ColumnType::Decimal(a) => is::<u8>(a),
            ColumnType::Protocol => {}
            ColumnType::Boolean => {}
            ColumnType::Date => {}
            ColumnType::Time => {}
            ColumnType::Timestamp => {}
            ColumnType::Address => {}
            ColumnType::Prefix(a, b) => is::<(u8, u8)>((a, b)),
            ColumnType::Text => {}
            _ => {}
        }
    }
}

mod of_count {
    use super::*;

    fn traits(this: Count) -> impl Plain + Clone + Copy + Debug + Eq + PartialEq {
        this
    }
    fn fields(this: Count) {
        let _: u64 = this.estimate;
        let _: u64 = this.lower;
        let _: Option<u64> = this.upper;
    }
}

mod of_counter {
    use super::*;

    fn traits(
        this: Counter,
    ) -> impl Plain + Clone + Copy + Debug + Default + Display + Eq + FromStr<Err = Error> + PartialEq {
        this
    }
    fn variants(this: Counter) {
        match this {
            Counter::Histogram => {}
            Counter::Wave => {}
            Counter::RandomWave => {}
            _ => {}
        }
    }
}

mod of_curve {
    use super::*;

    fn traits(this: Curve) -> impl Plain + Clone + Copy + Debug + Eq + PartialEq {
        this
    }
    fn variants(this: Curve) {
        match this {
            Curve::Histogram(a) => is::<usize>(a),
            Curve::Wavelets(a) => is::<usize>(a),
            Curve::Exact => {}
            _ => {}
        }
    }
}

mod of_device {
    use super::*;

    fn traits(this: Device) -> impl Plain + Clone + Copy + Debug + Default + Eq + FromStr<Err = Error> + PartialEq {
        this
    }
    fn variants(this: Device) {
        match this {
            Device::Auto => {}
            Device::Cpu => {}
            Device::Gpu => {}
            _ => {}
        }
    }
}

mod of_diff {
    use super::*;

    fn traits(this: Diff) -> impl Plain + Clone + Debug {
        this
    }
    fn fields(this: Diff) {
        let _: bool = this.same;
        let _: usize = this.query;
        let _: String = this.sql;
        let _: Vec<String> = this.keys;
        let _: Vec<String> = this.aggregates;
        let _: Option<TimeRange> = this.time;
        let _: f64 = this.bound;
        let _: Vec<String> = this.reasons;
        let _: Vec<TotalGap> = this.totals;
        let _: Option<Count> = this.count;
        let _: Vec<GroupDelta> = this.groups;
        let _: bool = this.groups_complete;
        let _: Vec<String> = this.notes;
    }
}

mod of_error {
    use super::*;

    fn traits(this: Error) -> impl Plain + Debug + Display + std::error::Error {
        this
    }
    fn kind(this: &Error) -> ErrorKind {
        Error::kind(this)
    }
}

mod of_error_kind {
    use super::*;

    fn traits(this: ErrorKind) -> impl Plain + Clone + Copy + Debug + Eq + PartialEq {
        this
    }
    fn variants(this: ErrorKind) {
        match this {
            ErrorKind::Usage => {}
            ErrorKind::Query => {}
            ErrorKind::Input => {}
            ErrorKind::Key => {}
            ErrorKind::Damaged => {}
            ErrorKind::Incompatible => {}
            ErrorKind::Limit => {}
            ErrorKind::Undecided => {}
            ErrorKind::Device => {}
            ErrorKind::Io => {}
            ErrorKind::BrokenPipe => {}
            ErrorKind::Internal => {}
            _ => {}
        }
    }
}

mod of_estimate {
    use super::*;

    fn traits(this: Estimate) -> impl Plain + Clone + Debug + Eq + PartialEq {
        this
    }
    fn fields(this: Estimate) {
        let _: Vec<Value> = this.key;
        let _: Value = this.estimate;
        let _: Value = this.lower;
        let _: Value = this.upper;
    }
}

mod of_exported {
    use super::*;

    fn traits(this: Exported) -> impl Plain + Clone + Debug {
        this
    }
    fn fields(this: Exported) {
        let _: u64 = this.rows;
        let _: u64 = this.skipped_frames;
        let _: Vec<String> = this.notes;
        let _: Vec<String> = this.warnings;
    }
}

mod of_exporter {
    use super::*;

    fn traits(this: Exporter) -> impl Clone + Debug + Default + Send + Sync + Unpin {
        this
    }
    fn new() -> Exporter {
        Exporter::new()
    }
    fn tunnels(this: Exporter, wanted: bool) -> Exporter {
        Exporter::tunnels(this, wanted)
    }
    fn threads(this: Exporter, count: usize) -> Exporter {
        Exporter::threads(this, count)
    }
    fn progress(this: Exporter, report: impl Fn(u64, Option<u64>) + Send + Sync + 'static) -> Exporter {
        Exporter::progress(this, report)
    }
    fn export<'a, I: Into<Input<'a>>>(
        this: &Exporter,
        inputs: impl IntoIterator<Item = I>,
        output: impl Into<Output<'a>>,
    ) -> Result<Exported> {
        Exporter::export(this, inputs, output)
    }
}

mod of_fault {
    use super::*;

    fn traits(this: Fault) -> impl Plain + Clone + Copy + Debug + Display + Eq + PartialEq {
        this
    }
    fn variants(this: Fault) {
        match this {
            Fault::Changed => {}
            Fault::Missing => {}
            Fault::Invented => {}
            Fault::Repeated => {}
            _ => {}
        }
    }
}

mod of_file_kind {
    use super::*;

    fn traits(this: FileKind) -> impl Plain + Clone + Copy + Debug + Eq + PartialEq {
        this
    }
    fn variants(this: FileKind) {
        match this {
            FileKind::Seal => {}
            FileKind::JointSeal => {}
            FileKind::Sketch => {}
            _ => {}
        }
    }
    fn of(bytes: &[u8]) -> Option<FileKind> {
        FileKind::of(bytes)
    }
}

mod of_frame {
    use super::*;

    fn traits(this: Frame<'static>) -> impl Plain + Clone + Copy + Debug {
        this
    }
    fn new<'a>(bytes: &'a [u8], nanos: u64) -> Frame<'a> {
        Frame::new(bytes, nanos)
    }
    fn wire_length<'a>(this: Frame<'a>, wire_length: u32) -> Frame<'a> {
        Frame::wire_length(this, wire_length)
    }
    fn stripped_tag<'a>(this: Frame<'a>, control: u16) -> Frame<'a> {
        Frame::stripped_tag(this, control)
    }
}

mod of_frames {
    use super::*;

    fn traits(this: Frames) -> impl Plain + Clone + Copy + Debug + Display + Eq + FromStr<Err = Error> + PartialEq {
        this
    }
    fn variants(this: Frames) {
        match this {
            Frames::Fixed(a) => is::<u16>(a),
            Frames::Imix => {}
            _ => {}
        }
    }
}

mod of_group_delta {
    use super::*;

    fn traits(this: GroupDelta) -> impl Plain + Clone + Debug + Eq + PartialEq {
        this
    }
    fn fields(this: GroupDelta) {
        let _: Vec<Value> = this.key;
        let _: bool = this.key_is_whole;
        let _: Vec<Value> = this.deltas;
    }
}

mod of_input {
    use super::*;

    fn traits(this: Input<'static>) -> impl Debug + Unpin {
        this
    }
    fn path<'a>(path: impl AsRef<Path>) -> Input<'a> {
        Input::path(path)
    }
    fn stdin<'a>() -> Input<'a> {
        Input::stdin()
    }
    fn bytes<'a>(bytes: &'a [u8]) -> Input<'a> {
        Input::bytes(bytes)
    }
    fn reader<'a>(reader: impl Read + 'a) -> Input<'a> {
        Input::reader(reader)
    }
    fn table<'a>(table: &'a Table) -> Input<'a> {
        Input::table(table)
    }
    fn named<'a>(this: Input<'a>, name: &str) -> Input<'a> {
        Input::named(this, name)
    }
    fn encoding<'a>(this: Input<'a>, label: &str) -> Result<Input<'a>> {
        Input::encoding(this, label)
    }
    fn tsv<'a>(this: Input<'a>, dialect: TsvDialect) -> Input<'a> {
        Input::tsv(this, dialect)
    }
    fn from<P: AsRef<Path>>(value: P) -> Input<'static> {
        value.into()
    }
}

mod of_interface {
    use super::*;

    fn traits(this: Interface) -> impl Clone + Debug + Send + Sync + Unpin {
        this
    }
    fn new(name: impl Into<String>) -> Interface {
        Interface::new(name)
    }
    fn duration(this: Interface, length: Duration) -> Interface {
        Interface::duration(this, length)
    }
    fn stop_when(this: Interface, flag: Arc<AtomicBool>) -> Interface {
        Interface::stop_when(this, flag)
    }
    fn ring_bytes(this: Interface, bytes: u64) -> Interface {
        Interface::ring_bytes(this, bytes)
    }
    fn promiscuous(this: Interface, wanted: bool) -> Interface {
        Interface::promiscuous(this, wanted)
    }
    fn on_event(this: Interface, listener: impl Fn(CaptureEvent) + Send + Sync + 'static) -> Interface {
        Interface::on_event(this, listener)
    }
    fn metrics(this: &Interface) -> Metrics {
        Interface::metrics(this)
    }
}

mod of_joint_seal {
    use super::*;

    fn traits(this: JointSeal) -> impl Plain + Clone + Debug {
        this
    }
    fn to_bytes(this: &JointSeal) -> Result<Vec<u8>> {
        JointSeal::to_bytes(this)
    }
    fn from_bytes(bytes: &[u8], key: &Key) -> Result<JointSeal> {
        JointSeal::from_bytes(bytes, key)
    }
    fn verify<'a, I: Into<Input<'a>>>(this: &JointSeal, results: impl IntoIterator<Item = I>) -> Result<JointVerdict> {
        JointSeal::verify(this, results)
    }
}

mod of_joint_verdict {
    use super::*;

    fn traits(this: JointVerdict) -> impl Plain + Clone + Debug {
        this
    }
    fn fields(this: JointVerdict) {
        let _: bool = this.ok;
        let _: f64 = this.bound;
        let _: Vec<String> = this.reasons;
    }
}

mod of_kernel {
    use super::*;

    fn traits(
        this: Kernel,
    ) -> impl Plain + Clone + Copy + Debug + Default + Display + Eq + FromStr<Err = Error> + PartialEq {
        this
    }
    fn variants(this: Kernel) {
        match this {
            Kernel::Auto => {}
            Kernel::Scalar => {}
            Kernel::Avx2 => {}
            Kernel::Avx512 => {}
            _ => {}
        }
    }
    fn resolve(this: Kernel) -> Option<Kernel> {
        Kernel::resolve(this)
    }
}

mod of_key {
    use super::*;

    fn traits(this: Key) -> impl Plain + Clone + Debug {
        this
    }
    fn generate() -> Result<Key> {
        Key::generate()
    }
    fn from_bytes(bytes: [u8; 32]) -> Key {
        Key::from_bytes(bytes)
    }
    fn default_path() -> Result<PathBuf> {
        Key::default_path()
    }
    fn create_default() -> Result<Option<PathBuf>> {
        Key::create_default()
    }
    fn load(path: impl AsRef<Path>) -> Result<Key> {
        Key::load(path)
    }
    fn save_new(this: &Key, path: impl AsRef<Path>) -> Result<()> {
        Key::save_new(this, path)
    }
    fn id(this: &Key) -> String {
        Key::id(this)
    }
}

mod of_metrics {
    use super::*;

    fn traits(this: Metrics) -> impl Plain + Clone + Debug {
        this
    }
    fn fields(this: Metrics) {
        let _: u64 = this.packets;
        let _: u64 = this.bytes;
        let _: u64 = this.dropped;
        let _: u64 = this.queued;
        let _: u64 = this.failed_saves;
        let _: u64 = this.batches;
        let _: Duration = this.batch_time;
        let _: Vec<(Duration, u64)> = this.batches_within;
    }
}

mod of_norm {
    use super::*;

    fn traits(this: Norm) -> impl Plain + Clone + Copy + Debug + Eq + PartialEq {
        this
    }
    fn variants(this: Norm) {
        match this {
            Norm::L1 => {}
            Norm::L2 => {}
            Norm::F2 => {}
            _ => {}
        }
    }
}

mod of_output {
    use super::*;

    fn traits(this: Output<'static>) -> impl Debug + Send + Unpin {
        this
    }
    fn path<'a>(path: impl AsRef<Path>) -> Output<'a> {
        Output::path(path)
    }
    fn stdout<'a>() -> Output<'a> {
        Output::stdout()
    }
    fn writer<'a>(writer: impl Write + Send + 'a) -> Output<'a> {
        Output::writer(writer)
    }
    fn format<'a>(this: Output<'a>, format: TableFormat) -> Output<'a> {
        Output::format(this, format)
    }
    fn write<'a>(this: Output<'a>, bytes: &[u8]) -> Result<()> {
        Output::write(this, bytes)
    }
    fn from<P: AsRef<Path>>(value: P) -> Output<'static> {
        value.into()
    }
}

mod of_period_info {
    use super::*;

    fn traits(this: PeriodInfo) -> impl Plain + Clone + Debug {
        this
    }
    fn fields(this: PeriodInfo) {
        let _: TimeRange = this.time;
        let _: u64 = this.rows;
        let _: u64 = this.lost_packets;
        let _: bool = this.interrupted;
        let _: bool = this.stray;
    }
}

mod of_query_info {
    use super::*;

    fn traits(this: QueryInfo) -> impl Plain + Clone + Debug {
        this
    }
    fn fields(this: QueryInfo) {
        let _: String = this.sql;
        let _: String = this.server_sql;
        let _: Vec<(String, ColumnType)> = this.columns;
        let _: u64 = this.tuples;
        let _: Vec<(String, Value)> = this.totals;
        let _: Option<(u64, u64)> = this.band;
    }
}

mod of_questions {
    use super::*;

    fn traits(this: Questions<'static>) -> impl Plain + Clone + Copy + Debug {
        this
    }
    fn last<'s>(this: Questions<'s>, length: impl Into<Window>) -> Questions<'s> {
        Questions::last(this, length)
    }
    fn check<'a>(this: &Questions<'_>, result: impl Into<Input<'a>>, within: &Value) -> Result<Check> {
        Questions::check(this, result, within)
    }
    fn count<'s>(this: &Questions<'s>, key: &[Value]) -> Result<Answer> {
        Questions::count(this, key)
    }
    fn top<'s>(this: &Questions<'s>, count: usize) -> Result<Answer> {
        Questions::top(this, count)
    }
    fn heavy<'s>(this: &Questions<'s>, share: f64) -> Result<Answer> {
        Questions::heavy(this, share)
    }
    fn range<'s>(this: &Questions<'s>, from: &Value, to: &Value) -> Result<Answer> {
        Questions::range(this, from, to)
    }
    fn key_quantiles<'s>(this: &Questions<'s>, shares: &[f64]) -> Result<Answer> {
        Questions::key_quantiles(this, shares)
    }
    fn prefixes<'s>(this: &Questions<'s>, share: f64) -> Result<Answer> {
        Questions::prefixes(this, share)
    }
    fn join<'s>(this: &Questions<'s>, other: &Sketch) -> Result<Answer> {
        Questions::join(this, other)
    }
    fn self_join<'s>(this: &Questions<'s>) -> Result<Answer> {
        Questions::self_join(this)
    }
    fn changes<'s>(this: &Questions<'s>, later: &Sketch, count: usize) -> Result<Answer> {
        Questions::changes(this, later, count)
    }
    fn distinct(this: &Questions<'_>) -> Result<Answer> {
        Questions::distinct(this)
    }
    fn rarity(this: &Questions<'_>, times: u64) -> Result<Answer> {
        Questions::rarity(this, times)
    }
    fn similarity(this: &Questions<'_>, other: &Sketch) -> Result<Answer> {
        Questions::similarity(this, other)
    }
    fn quantiles(this: &Questions<'_>, shares: &[f64]) -> Result<Answer> {
        Questions::quantiles(this, shares)
    }
    fn frequent(this: &Questions<'_>, share: f64) -> Result<Answer> {
        Questions::frequent(this, share)
    }
    fn sum(this: &Questions<'_>, condition: &str) -> Result<Answer> {
        Questions::sum(this, condition)
    }
    fn norm(this: &Questions<'_>, norm: Norm) -> Result<Answer> {
        Questions::norm(this, norm)
    }
    fn distance(this: &Questions<'_>, other: &Sketch, norm: Norm) -> Result<Answer> {
        Questions::distance(this, other, norm)
    }
    fn shape(this: &Questions<'_>, curve: Curve) -> Result<Answer> {
        Questions::shape(this, curve)
    }
}

mod of_repair {
    use super::*;

    fn traits(this: Repair) -> impl Plain + Clone + Debug {
        this
    }
    fn fields(this: Repair) {
        let _: bool = this.written;
        let _: Verdict = this.verdict;
    }
}

fn result<T>(this: Result<T>, other: Result<T, u8>) -> (std::result::Result<T, Error>, std::result::Result<T, u8>) {
    (this, other)
}

mod of_scheme {
    use super::*;

    fn traits(
        this: Scheme,
    ) -> impl Plain + Clone + Copy + Debug + Default + Display + Eq + FromStr<Err = Error> + PartialEq {
        this
    }
    fn variants(this: Scheme) {
        match this {
            Scheme::Fraction => {}
            Scheme::Pirs1 => {}
            Scheme::Pirs2 => {}
            _ => {}
        }
    }
}

mod of_seal {
    use super::*;

    fn traits(this: Seal) -> impl Plain + Clone + Debug + PartialEq {
        this
    }
    fn joint(this: &Seal) -> Result<JointSeal> {
        Seal::joint(this)
    }
    fn merge(this: &mut Seal, other: &Seal) -> Result<()> {
        Seal::merge(this, other)
    }
    fn from_bytes(bytes: &[u8], key: &Key) -> Result<Seal> {
        Seal::from_bytes(bytes, key)
    }
    fn load(path: impl AsRef<Path>, key: &Key) -> Result<Seal> {
        Seal::load(path, key)
    }
    fn to_bytes(this: &Seal) -> Result<Vec<u8>> {
        Seal::to_bytes(this)
    }
    fn save(this: &Seal, path: impl AsRef<Path>) -> Result<()> {
        Seal::save(this, path)
    }
    fn verify<'a>(this: &Seal, result: impl Into<Input<'a>>) -> Result<Verdict> {
        Seal::verify(this, result)
    }
    fn verifier(this: &Seal) -> Verifier<'_> {
        Seal::verifier(this)
    }
    fn notes(this: &Seal) -> &[String] {
        Seal::notes(this)
    }
    fn info(this: &Seal) -> SealInfo {
        Seal::info(this)
    }
}

mod of_seal_info {
    use super::*;

    fn traits(this: SealInfo) -> impl Plain + Clone + Debug {
        this
    }
    fn fields(this: SealInfo) {
        let _: String = this.key_id;
        let _: Scheme = this.scheme;
        let _: u32 = this.repetitions;
        let _: Vec<String> = this.options;
        let _: u64 = this.rows;
        let _: u64 = this.skipped_frames;
        let _: u64 = this.lost_packets;
        let _: Option<TimeRange> = this.time;
        let _: usize = this.parts;
        let _: Vec<QueryInfo> = this.queries;
        let _: Option<Duration> = this.every;
        let _: Vec<PeriodInfo> = this.periods;
        let _: Vec<TimeRange> = this.gaps;
        let _: Vec<String> = this.warnings;
    }
}

mod of_sealer {
    use super::*;

    fn traits(this: Sealer<'static>) -> impl Debug + Send + Unpin {
        this
    }
    fn frame_shard(this: &Sealer<'_>, link_type: u16) -> Result<Shard> {
        Sealer::frame_shard(this, link_type)
    }
    fn column_shard<N: Into<String>>(
        this: &Sealer<'_>,
        columns: impl IntoIterator<Item = (N, ColumnType)>,
    ) -> Result<Shard> {
        Sealer::column_shard(this, columns)
    }
    fn watch(this: Sealer<'_>, interface: &Interface, sketchers: &[Sketcher]) -> Result<(Seal, Vec<Sketch>)> {
        Sealer::watch(this, interface, sketchers)
    }
    fn seal<'a, I: Into<Input<'a>>>(this: Sealer<'a>, inputs: impl IntoIterator<Item = I>) -> Result<Seal> {
        Sealer::seal(this, inputs)
    }
    fn seal_and_sketch<'a, I: Into<Input<'a>>>(
        this: Sealer<'a>,
        inputs: impl IntoIterator<Item = I>,
        sketchers: &[Sketcher],
    ) -> Result<(Seal, Vec<Sketch>)> {
        Sealer::seal_and_sketch(this, inputs, sketchers)
    }
    fn new<'a>(key: &Key) -> Sealer<'a> {
        Sealer::new(key)
    }
    fn query<'a>(this: Sealer<'a>, sql: impl Into<String>) -> Sealer<'a> {
        Sealer::query(this, sql)
    }
    fn scheme<'a>(this: Sealer<'a>, scheme: Scheme) -> Sealer<'a> {
        Sealer::scheme(this, scheme)
    }
    fn repetitions<'a>(this: Sealer<'a>, count: u32) -> Sealer<'a> {
        Sealer::repetitions(this, count)
    }
    fn kernel<'a>(this: Sealer<'a>, kernel: Kernel) -> Sealer<'a> {
        Sealer::kernel(this, kernel)
    }
    fn threads<'a>(this: Sealer<'a>, count: usize) -> Sealer<'a> {
        Sealer::threads(this, count)
    }
    fn progress<'a>(this: Sealer<'a>, report: impl Fn(u64, Option<u64>) + Send + Sync + 'static) -> Sealer<'a> {
        Sealer::progress(this, report)
    }
    fn tolerate<'a>(this: Sealer<'a>, groups: u64) -> Sealer<'a> {
        Sealer::tolerate(this, groups)
    }
    fn tolerate_about<'a>(this: Sealer<'a>, groups: u64) -> Sealer<'a> {
        Sealer::tolerate_about(this, groups)
    }
    fn delta<'a>(this: Sealer<'a>, chance: f64) -> Sealer<'a> {
        Sealer::delta(this, chance)
    }
    fn layers<'a>(this: Sealer<'a>, count: u64) -> Sealer<'a> {
        Sealer::layers(this, count)
    }
    fn estimate_errors<'a>(this: Sealer<'a>, wanted: bool) -> Sealer<'a> {
        Sealer::estimate_errors(this, wanted)
    }
    fn repair<'a>(this: Sealer<'a>, groups: u64) -> Sealer<'a> {
        Sealer::repair(this, groups)
    }
    fn locate<'a>(this: Sealer<'a>, groups: u64) -> Sealer<'a> {
        Sealer::locate(this, groups)
    }
    fn every<'a>(this: Sealer<'a>, period: Duration) -> Sealer<'a> {
        Sealer::every(this, period)
    }
    fn keep<'a>(this: Sealer<'a>, periods: u64) -> Sealer<'a> {
        Sealer::keep(this, periods)
    }
    fn time<'a>(this: Sealer<'a>, column: impl Into<String>) -> Sealer<'a> {
        Sealer::time(this, column)
    }
    fn max_memory<'a>(this: Sealer<'a>, bytes: u64) -> Sealer<'a> {
        Sealer::max_memory(this, bytes)
    }
    fn forward<'a>(this: Sealer<'a>, output: impl Into<Output<'a>>) -> Sealer<'a> {
        Sealer::forward(this, output)
    }
    fn save_to<'a>(this: Sealer<'a>, path: impl AsRef<Path>) -> Sealer<'a> {
        Sealer::save_to(this, path)
    }
}

mod of_shard {
    use super::*;

    fn traits(this: Shard) -> impl Plain + Debug {
        this
    }
    fn push_frames<'f>(this: &mut Shard, frames: impl IntoIterator<Item = Frame<'f>>) -> Result<()> {
        Shard::push_frames(this, frames)
    }
    fn push_columns(this: &mut Shard, values: &[Values<'_>]) -> Result<()> {
        Shard::push_columns(this, values)
    }
    fn record_loss(this: &mut Shard, packets: u64, from: u64, to: u64) {
        Shard::record_loss(this, packets, from, to)
    }
    fn merge(this: &mut Shard, other: &mut Shard) -> Result<()> {
        Shard::merge(this, other)
    }
    fn snapshot(this: &mut Shard) -> Result<Seal> {
        Shard::snapshot(this)
    }
    fn take(this: &mut Shard) -> Result<Seal> {
        Shard::take(this)
    }
}

mod of_sketch {
    use super::*;

    fn traits(this: Sketch) -> impl Plain + Clone + Debug + PartialEq {
        this
    }
    fn from_bytes(bytes: &[u8], key: &Key) -> Result<Sketch> {
        Sketch::from_bytes(bytes, key)
    }
    fn load(path: impl AsRef<Path>, key: &Key) -> Result<Sketch> {
        Sketch::load(path, key)
    }
    fn to_bytes(this: &Sketch) -> Result<Vec<u8>> {
        Sketch::to_bytes(this)
    }
    fn save(this: &Sketch, path: impl AsRef<Path>) -> Result<()> {
        Sketch::save(this, path)
    }
    fn ask(this: &Sketch) -> Questions<'_> {
        Sketch::ask(this)
    }
    fn notes(this: &Sketch) -> &[String] {
        Sketch::notes(this)
    }
    fn merge(this: &mut Sketch, other: &Sketch) -> Result<()> {
        Sketch::merge(this, other)
    }
    fn merge_all<'a>(this: &mut Sketch, others: impl IntoIterator<Item = &'a Sketch>) -> Result<()> {
        Sketch::merge_all(this, others)
    }
    fn info(this: &Sketch) -> SketchInfo {
        Sketch::info(this)
    }
    fn to_datasketches(this: &Sketch, summary: With) -> Result<Vec<u8>> {
        Sketch::to_datasketches(this, summary)
    }
}

mod of_sketch_info {
    use super::*;

    fn traits(this: SketchInfo) -> impl Plain + Clone + Debug {
        this
    }
    fn fields(this: SketchInfo) {
        let _: String = this.key_id;
        let _: String = this.source;
        let _: Vec<(String, ColumnType)> = this.columns;
        let _: usize = this.depth;
        let _: usize = this.width;
        let _: f64 = this.epsilon;
        let _: f64 = this.delta;
        let _: Vec<With> = this.with;
        let _: Option<(Window, Counter)> = this.window;
        let _: u64 = this.rows;
        let _: Value = this.total;
        let _: u64 = this.late_rows;
        let _: u64 = this.untimed_rows;
        let _: Option<TimeRange> = this.time;
        let _: usize = this.parts;
        let _: usize = this.memory;
        let _: Vec<String> = this.warnings;
    }
}

mod of_sketcher {
    use super::*;

    fn traits(this: Sketcher) -> impl Clone + Debug + Send + Sync + Unpin {
        this
    }
    fn watch(this: &Sketcher, interface: &Interface, every: Option<Duration>) -> Result<Sketch> {
        Sketcher::watch(this, interface, every)
    }
    fn new(key: &Key, by: impl Into<String>) -> Sketcher {
        Sketcher::new(key, by)
    }
    fn with(this: Sketcher, summary: With) -> Sketcher {
        Sketcher::with(this, summary)
    }
    fn without(this: Sketcher, summary: With) -> Sketcher {
        Sketcher::without(this, summary)
    }
    fn weight(this: Sketcher, column: impl Into<String>) -> Sketcher {
        Sketcher::weight(this, column)
    }
    fn filter(this: Sketcher, condition: impl Into<String>) -> Sketcher {
        Sketcher::filter(this, condition)
    }
    fn value(this: Sketcher, column: impl Into<String>) -> Sketcher {
        Sketcher::value(this, column)
    }
    fn time(this: Sketcher, column: impl Into<String>) -> Sketcher {
        Sketcher::time(this, column)
    }
    fn epsilon(this: Sketcher, share: f64) -> Sketcher {
        Sketcher::epsilon(this, share)
    }
    fn delta(this: Sketcher, chance: f64) -> Sketcher {
        Sketcher::delta(this, chance)
    }
    fn width(this: Sketcher, cells: usize) -> Sketcher {
        Sketcher::width(this, cells)
    }
    fn depth(this: Sketcher, rows: usize) -> Sketcher {
        Sketcher::depth(this, rows)
    }
    fn window(this: Sketcher, length: impl Into<Window>) -> Sketcher {
        Sketcher::window(this, length)
    }
    fn window_epsilon(this: Sketcher, error: f64) -> Sketcher {
        Sketcher::window_epsilon(this, error)
    }
    fn counter(this: Sketcher, counter: Counter) -> Sketcher {
        Sketcher::counter(this, counter)
    }
    fn kernel(this: Sketcher, kernel: Kernel) -> Sketcher {
        Sketcher::kernel(this, kernel)
    }
    fn threads(this: Sketcher, count: usize) -> Sketcher {
        Sketcher::threads(this, count)
    }
    fn progress(this: Sketcher, report: impl Fn(u64, Option<u64>) + Send + Sync + 'static) -> Sketcher {
        Sketcher::progress(this, report)
    }
    fn max_memory(this: Sketcher, bytes: u64) -> Sketcher {
        Sketcher::max_memory(this, bytes)
    }
    fn save_to(this: Sketcher, path: impl AsRef<Path>) -> Sketcher {
        Sketcher::save_to(this, path)
    }
    fn sketch<'a, I: Into<Input<'a>>>(this: &Sketcher, inputs: impl IntoIterator<Item = I>) -> Result<Sketch> {
        Sketcher::sketch(this, inputs)
    }
}

mod of_table {
    use super::*;

    fn traits(this: Table) -> impl Plain + Clone + Debug {
        this
    }
    fn new<N: Into<String>>(columns: impl IntoIterator<Item = (N, ColumnType)>) -> Table {
        Table::new(columns)
    }
    fn push(this: &mut Table, row: &[Value]) -> Result<()> {
        Table::push(this, row)
    }
    fn rows(this: &Table) -> impl Iterator<Item = Vec<Value>> {
        Table::rows(this)
    }
    fn len(this: &Table) -> usize {
        Table::len(this)
    }
    fn is_empty(this: &Table) -> bool {
        Table::is_empty(this)
    }
    fn columns(this: &Table) -> &[(String, ColumnType)] {
        Table::columns(this)
    }
}

mod of_table_format {
    use super::*;

    fn traits(this: TableFormat) -> impl Plain + Clone + Copy + Debug + Eq + FromStr<Err = Error> + PartialEq {
        this
    }
    fn variants(this: TableFormat) {
        match this {
            TableFormat::Csv => {}
            TableFormat::Tsv => {}
            TableFormat::JsonLines => {}
            TableFormat::Parquet => {}
            TableFormat::Arrow => {}
            _ => {}
        }
    }
}

mod of_time_range {
    use super::*;

    fn traits(this: TimeRange) -> impl Plain + Clone + Debug + Display + Eq + PartialEq {
        this
    }
    fn fields(this: TimeRange) {
        let _: Value = this.start;
        let _: Value = this.end;
        let _: bool = this.end_included;
    }
}

mod of_total_gap {
    use super::*;

    fn traits(this: TotalGap) -> impl Plain + Clone + Debug + Eq + PartialEq {
        this
    }
    fn fields(this: TotalGap) {
        let _: String = this.aggregate;
        let _: Value = this.sealed;
        let _: Value = this.claimed;
        let _: Value = this.difference;
    }
}

mod of_trace {
    use super::*;

    fn traits(this: Trace) -> impl Clone + Debug + Send + Sync + Unpin {
        this
    }
    fn new(packets: u64) -> Trace {
        Trace::new(packets)
    }
    fn flows(this: Trace, count: u64) -> Trace {
        Trace::flows(this, count)
    }
    fn skew(this: Trace, exponent: f64) -> Trace {
        Trace::skew(this, exponent)
    }
    fn frames(this: Trace, frames: Frames) -> Trace {
        Trace::frames(this, frames)
    }
    fn ipv6(this: Trace, share: f64) -> Trace {
        Trace::ipv6(this, share)
    }
    fn seed(this: Trace, seed: u64) -> Trace {
        Trace::seed(this, seed)
    }
    fn start(this: Trace, instant: SystemTime) -> Trace {
        Trace::start(this, instant)
    }
    fn duration(this: Trace, length: Duration) -> Trace {
        Trace::duration(this, length)
    }
    fn snap_length(this: Trace, bytes: u16) -> Trace {
        Trace::snap_length(this, bytes)
    }
    fn progress(this: Trace, report: impl Fn(u64, Option<u64>) + Send + Sync + 'static) -> Trace {
        Trace::progress(this, report)
    }
    fn write<'a>(this: &Trace, output: impl Into<Output<'a>>) -> Result<()> {
        Trace::write(this, output)
    }
    fn to_bytes(this: &Trace) -> Result<Vec<u8>> {
        Trace::to_bytes(this)
    }
}

mod of_tsv_dialect {
    use super::*;

    fn traits(this: TsvDialect) -> impl Plain + Clone + Copy + Debug + Eq + FromStr<Err = Error> + PartialEq {
        this
    }
    fn variants(this: TsvDialect) {
        match this {
            TsvDialect::Quoted => {}
            TsvDialect::Escaped => {}
            _ => {}
        }
    }
}

mod of_value {
    use super::*;

    fn traits<'a>(
        this: Value,
    ) -> impl Plain
    + Clone
    + Debug
    + Display
    + Eq
    + From<IpAddr>
    + From<Ipv4Addr>
    + From<Ipv6Addr>
    + From<String>
    + From<bool>
    + From<i128>
    + From<i32>
    + From<i64>
    + From<u16>
    + From<u32>
    + From<u64>
    + Hash
    + Ord
    + PartialEq
    + PartialOrd
    + From<&'a str> {
        this
    }
    fn variants(this: Value) {
        match this {
            Value::Null => {}
            Value::Integer(a) => is::<i128>(a),
            Value::Decimal(a, b) => is::<(i128, u8)>((a, b)),
            Value::Boolean(a) => is::<bool>(a),
            Value::Date(a) => is::<i32>(a),
            Value::Time(a) => is::<i64>(a),
            Value::Timestamp(a) => is::<i128>(a),
            Value::Address(a) => is::<IpAddr>(a),
            Value::Text(a) => is::<String>(a),
            _ => {}
        }
    }
    fn from<T: Into<Value>>(value: Option<T>) -> Value {
        value.into()
    }
}

mod of_values {
    use super::*;

    fn traits(this: Values<'static>) -> impl Plain + Clone + Copy + Debug {
        this
    }
    fn variants(this: Values<'static>) {
        match this {
            Values::U8(a) => is::<&'static [u8]>(a),
            Values::U16(a) => is::<&'static [u16]>(a),
            Values::U32(a) => is::<&'static [u32]>(a),
            Values::U64(a) => is::<&'static [u64]>(a),
            Values::I32(a) => is::<&'static [i32]>(a),
            Values::I64(a) => is::<&'static [i64]>(a),
            Values::Ipv6(a) => is::<&'static [[u8; 16]]>(a),
            Values::Text(a, b) => is::<(&'static str, &'static [u32])>((a, b)),
            Values::Nullable(a, b) => is::<(&'static Values<'static>, &'static [u8])>((a, b)),
            _ => {}
        }
    }
}

mod of_verdict {
    use super::*;

    fn traits(this: Verdict) -> impl Plain + Clone + Debug {
        this
    }
    fn fields(this: Verdict) {
        let _: bool = this.ok;
        let _: bool = this.exact;
        let _: usize = this.query;
        let _: String = this.sql;
        let _: Vec<String> = this.keys;
        let _: Vec<String> = this.aggregates;
        let _: Option<TimeRange> = this.time;
        let _: u64 = this.tuples;
        let _: u64 = this.lost_packets;
        let _: u64 = this.rows;
        let _: f64 = this.bound;
        let _: Vec<String> = this.reasons;
        let _: Vec<TotalGap> = this.totals;
        let _: Option<Count> = this.wrong_count;
        let _: Vec<WrongGroup> = this.groups;
        let _: bool = this.groups_complete;
        let _: Option<(u64, u64)> = this.band;
        let _: String = this.device;
        let _: Vec<String> = this.notes;
        let _: Vec<String> = this.warnings;
    }
}

mod of_verifier {
    use super::*;

    fn traits(this: Verifier<'static>) -> impl Clone + Debug + Send + Sync + Unpin {
        this
    }
    fn diff(this: &Verifier<'_>, other: &Seal) -> Result<Diff> {
        Verifier::diff(this, other)
    }
    fn repair<'a, 'o>(
        this: &Verifier<'_>,
        result: impl Into<Input<'a>>,
        output: impl Into<Output<'o>>,
    ) -> Result<Repair> {
        Verifier::repair(this, result, output)
    }
    fn query<'s>(this: Verifier<'s>, index: usize) -> Verifier<'s> {
        Verifier::query(this, index)
    }
    fn additive<'s>(this: Verifier<'s>, accepted: bool) -> Verifier<'s> {
        Verifier::additive(this, accepted)
    }
    fn device<'s>(this: Verifier<'s>, device: Device) -> Verifier<'s> {
        Verifier::device(this, device)
    }
    fn kernel<'s>(this: Verifier<'s>, kernel: Kernel) -> Verifier<'s> {
        Verifier::kernel(this, kernel)
    }
    fn threads<'s>(this: Verifier<'s>, count: usize) -> Verifier<'s> {
        Verifier::threads(this, count)
    }
    fn progress<'s>(this: Verifier<'s>, report: impl Fn(u64, Option<u64>) + Send + Sync + 'static) -> Verifier<'s> {
        Verifier::progress(this, report)
    }
    fn spill_after<'s>(this: Verifier<'s>, bytes: usize) -> Verifier<'s> {
        Verifier::spill_after(this, bytes)
    }
    fn from<'s>(this: Verifier<'s>, start: SystemTime) -> Verifier<'s> {
        Verifier::from(this, start)
    }
    fn to<'s>(this: Verifier<'s>, end: SystemTime) -> Verifier<'s> {
        Verifier::to(this, end)
    }
    fn last<'s>(this: Verifier<'s>, length: Duration) -> Verifier<'s> {
        Verifier::last(this, length)
    }
    fn verify<'s, 'a>(this: &Verifier<'s>, result: impl Into<Input<'a>>) -> Result<Verdict> {
        Verifier::verify(this, result)
    }
}

mod of_window {
    use super::*;

    fn traits(
        this: Window,
    ) -> impl Plain + Clone + Copy + Debug + Display + Eq + From<Duration> + FromStr<Err = Error> + PartialEq {
        this
    }
    fn variants(this: Window) {
        match this {
            Window::Time(a) => is::<Duration>(a),
            Window::Rows(a) => is::<u64>(a),
            _ => {}
        }
    }
}

mod of_with {
    use super::*;

    fn traits(
        this: With,
    ) -> impl Plain + Clone + Copy + Debug + Display + Eq + FromStr<Err = Error> + Ord + PartialEq + PartialOrd {
        this
    }
    fn variants(this: With) {
        match this {
            With::Top => {}
            With::Ranges => {}
            With::Changes => {}
            With::Join => {}
            With::Distinct => {}
            With::Rarity => {}
            With::Similarity => {}
            With::Quantiles => {}
            With::Frequent => {}
            With::Sample => {}
            With::Norms => {}
            With::Shape => {}
            _ => {}
        }
    }
}

mod of_wrong_group {
    use super::*;

    fn traits(this: WrongGroup) -> impl Plain + Clone + Debug + Eq + PartialEq {
        this
    }
    fn fields(this: WrongGroup) {
        let _: Fault = this.fault;
        let _: Vec<Value> = this.key;
        let _: bool = this.key_is_whole;
        let _: Option<Vec<Value>> = this.claimed;
        let _: Option<Vec<Value>> = this.actual;
    }
}

fn duration(text: &str) -> Result<Duration> {
    flowseal::duration(text)
}

fn group_by<'a, I: Into<Input<'a>>>(sql: &str, inputs: impl IntoIterator<Item = I>) -> Result<Table> {
    flowseal::group_by(sql, inputs)
}

fn instant(text: &str) -> Result<SystemTime> {
    flowseal::instant(text)
}

mod of_classic_frequency {
    use super::*;

    fn traits(this: classic::Frequency<u64>) -> impl Plain + Clone + Debug + Eq + PartialEq {
        this
    }
    fn fields(this: classic::Frequency<u64>) {
        let _: u64 = this.item;
        let _: u64 = this.lower;
        let _: u64 = this.upper;
    }
}

mod of_classic_greenwald_khanna {
    use super::*;

    fn traits(this: classic::GreenwaldKhanna) -> impl Plain + Clone + Debug {
        this
    }
    fn new(epsilon: f64) -> Result<classic::GreenwaldKhanna> {
        classic::GreenwaldKhanna::new(epsilon)
    }
    fn update(this: &mut classic::GreenwaldKhanna, value: i128) {
        classic::GreenwaldKhanna::update(this, value)
    }
    fn merge(this: &mut classic::GreenwaldKhanna, other: &classic::GreenwaldKhanna) {
        classic::GreenwaldKhanna::merge(this, other)
    }
    fn quantile(this: &classic::GreenwaldKhanna, share: f64) -> Option<classic::Quantile> {
        classic::GreenwaldKhanna::quantile(this, share)
    }
    fn size(this: &classic::GreenwaldKhanna) -> usize {
        classic::GreenwaldKhanna::size(this)
    }
}

mod of_classic_lossy_counting {
    use super::*;

    fn traits(this: classic::LossyCounting<u64>) -> impl Plain + Clone + Debug {
        this
    }
    fn new<T: Clone + Eq + Hash>(epsilon: f64) -> Result<classic::LossyCounting<T>> {
        classic::LossyCounting::new(epsilon)
    }
    fn update<T: Clone + Eq + Hash>(this: &mut classic::LossyCounting<T>, item: T, weight: u64) -> Result<()> {
        classic::LossyCounting::update(this, item, weight)
    }
    fn merge<T: Clone + Eq + Hash>(
        this: &mut classic::LossyCounting<T>,
        other: &classic::LossyCounting<T>,
    ) -> Result<()> {
        classic::LossyCounting::merge(this, other)
    }
    fn frequent<T: Clone + Eq + Hash>(this: &classic::LossyCounting<T>, share: f64) -> Vec<classic::Frequency<T>> {
        classic::LossyCounting::frequent(this, share)
    }
    fn size<T: Clone + Eq + Hash>(this: &classic::LossyCounting<T>) -> usize {
        classic::LossyCounting::size(this)
    }
}

mod of_classic_misra_gries {
    use super::*;

    fn traits(this: classic::MisraGries<u64>) -> impl Plain + Clone + Debug {
        this
    }
    fn new<T: Clone + Eq + Hash>(epsilon: f64) -> Result<classic::MisraGries<T>> {
        classic::MisraGries::new(epsilon)
    }
    fn update<T: Clone + Eq + Hash>(this: &mut classic::MisraGries<T>, item: T, weight: u64) -> Result<()> {
        classic::MisraGries::update(this, item, weight)
    }
    fn merge<T: Clone + Eq + Hash>(this: &mut classic::MisraGries<T>, other: &classic::MisraGries<T>) -> Result<()> {
        classic::MisraGries::merge(this, other)
    }
    fn frequent<T: Clone + Eq + Hash>(this: &classic::MisraGries<T>, share: f64) -> Vec<classic::Frequency<T>> {
        classic::MisraGries::frequent(this, share)
    }
    fn size<T: Clone + Eq + Hash>(this: &classic::MisraGries<T>) -> usize {
        classic::MisraGries::size(this)
    }
}

mod of_classic_piece {
    use super::*;

    fn traits(this: classic::Piece) -> impl Plain + Clone + Debug + PartialEq {
        this
    }
    fn fields(this: classic::Piece) {
        let _: Range<u64> = this.range;
        let _: f64 = this.height;
    }
}

mod of_classic_qdigest {
    use super::*;

    fn traits(this: classic::QDigest) -> impl Plain + Clone + Debug {
        this
    }
    fn new(epsilon: f64, bits: u32) -> Result<classic::QDigest> {
        classic::QDigest::new(epsilon, bits)
    }
    fn update(this: &mut classic::QDigest, value: u64, times: u64) -> Result<()> {
        classic::QDigest::update(this, value, times)
    }
    fn merge(this: &mut classic::QDigest, other: &classic::QDigest) -> Result<()> {
        classic::QDigest::merge(this, other)
    }
    fn quantile(this: &classic::QDigest, share: f64) -> Option<classic::Quantile> {
        classic::QDigest::quantile(this, share)
    }
    fn size(this: &classic::QDigest) -> usize {
        classic::QDigest::size(this)
    }
}

mod of_classic_quantile {
    use super::*;

    fn traits(this: classic::Quantile) -> impl Plain + Clone + Copy + Debug + Eq + PartialEq {
        this
    }
    fn fields(this: classic::Quantile) {
        let _: i128 = this.estimate;
        let _: i128 = this.lower;
        let _: i128 = this.upper;
    }
}

mod of_classic_sparse_recovery {
    use super::*;

    fn traits(this: classic::SparseRecovery) -> impl Plain + Clone + Debug {
        this
    }
    const MAX_KEY: u64 = classic::SparseRecovery::MAX_KEY;
    fn new(keys: usize) -> Result<classic::SparseRecovery> {
        classic::SparseRecovery::new(keys)
    }
    fn update(this: &mut classic::SparseRecovery, key: u64, amount: i64) -> Result<()> {
        classic::SparseRecovery::update(this, key, amount)
    }
    fn merge(this: &mut classic::SparseRecovery, other: &classic::SparseRecovery) -> Result<()> {
        classic::SparseRecovery::merge(this, other)
    }
    fn recover(this: &classic::SparseRecovery) -> Option<Vec<(u64, i64)>> {
        classic::SparseRecovery::recover(this)
    }
}

mod of_classic_steps {
    use super::*;

    fn traits(this: classic::Steps) -> impl Plain + Clone + Debug {
        this
    }
    fn new(buckets: usize, epsilon: f64) -> Result<classic::Steps> {
        classic::Steps::new(buckets, epsilon)
    }
    fn update(this: &mut classic::Steps, value: f64) {
        classic::Steps::update(this, value)
    }
    fn pieces(this: &classic::Steps) -> Vec<classic::Piece> {
        classic::Steps::pieces(this)
    }
}

mod of_classic_toppers {
    use super::*;

    fn traits(this: classic::Toppers) -> impl Plain + Clone + Debug {
        this
    }
    fn new(keys: usize) -> Result<classic::Toppers> {
        classic::Toppers::new(keys)
    }
    fn update(this: &mut classic::Toppers, key: u32, amount: i64) {
        classic::Toppers::update(this, key, amount)
    }
    fn merge(this: &mut classic::Toppers, other: &classic::Toppers) -> Result<()> {
        classic::Toppers::merge(this, other)
    }
    fn recover(this: &classic::Toppers) -> Option<Vec<(u32, i64)>> {
        classic::Toppers::recover(this)
    }
}

mod of_classic_wavelets {
    use super::*;

    fn traits(this: classic::Wavelets) -> impl Plain + Clone + Debug {
        this
    }
    fn new(terms: usize) -> classic::Wavelets {
        classic::Wavelets::new(terms)
    }
    fn update(this: &mut classic::Wavelets, value: f64) {
        classic::Wavelets::update(this, value)
    }
    fn pieces(this: &classic::Wavelets) -> Vec<classic::Piece> {
        classic::Wavelets::pieces(this)
    }
}

mod of_poll_blame {
    use super::*;

    fn traits(this: poll::Blame) -> impl Plain + Clone + Debug + Eq + PartialEq {
        this
    }
    fn fields(this: poll::Blame) {
        let _: poll::PublicKey = this.relay;
        let _: poll::Offence = this.offence;
        let _: String = this.account;
    }
}

mod of_poll_findings {
    use super::*;

    fn traits(this: poll::Findings) -> impl Plain + Debug {
        this
    }
    fn fields(this: poll::Findings) {
        let _: bool = this.ok;
        let _: Vec<String> = this.reasons;
        let _: u64 = this.sensors;
        let _: usize = this.witnesses;
        let _: usize = this.signatures;
        let _: f64 = this.confidence;
    }
    fn yes(this: &poll::Findings) -> Result<poll::Reading> {
        poll::Findings::yes(this)
    }
    fn count(this: &poll::Findings, range: impl RangeBounds<poll::Number>) -> Result<poll::Reading> {
        poll::Findings::count(this, range)
    }
    fn quantile(this: &poll::Findings, share: f64) -> Result<poll::Reading> {
        poll::Findings::quantile(this, share)
    }
    fn mad(this: &poll::Findings) -> Result<poll::Reading> {
        poll::Findings::mad(this)
    }
    fn trimmed_mean(this: &poll::Findings, share: f64) -> Result<poll::Reading> {
        poll::Findings::trimmed_mean(this, share)
    }
    fn frequent(this: &poll::Findings, share: f64) -> Result<Vec<(poll::Number, poll::Reading)>> {
        poll::Findings::frequent(this, share)
    }
    fn sample(this: &poll::Findings) -> Result<&[(poll::PublicKey, poll::Number)]> {
        poll::Findings::sample(this)
    }
}

mod of_poll_identity {
    use super::*;

    fn traits(this: poll::Identity) -> impl Plain + Clone + Debug {
        this
    }
    fn querier(key: &Key) -> poll::Identity {
        poll::Identity::querier(key)
    }
    fn generate(registry: &poll::Registry) -> Result<poll::Identity> {
        poll::Identity::generate(registry)
    }
    fn load(path: impl AsRef<Path>) -> Result<poll::Identity> {
        poll::Identity::load(path)
    }
    fn save_new(this: &poll::Identity, path: impl AsRef<Path>) -> Result<()> {
        poll::Identity::save_new(this, path)
    }
    fn public_key(this: &poll::Identity) -> poll::PublicKey {
        poll::Identity::public_key(this)
    }
}

mod of_poll_kind {
    use super::*;

    fn traits(this: poll::Kind) -> impl Plain + Clone + Copy + Debug + Display + Eq + FromStr<Err = Error> + PartialEq {
        this
    }
    fn variants(this: poll::Kind) {
        match this {
            poll::Kind::Count => {}
            poll::Kind::Sample => {}
            poll::Kind::Order => {}
            _ => {}
        }
    }
}

mod of_poll_number {
    use super::*;

    fn traits(
        this: poll::Number,
    ) -> impl Plain
    + Clone
    + Copy
    + Debug
    + Display
    + Eq
    + From<i64>
    + FromStr<Err = Error>
    + Ord
    + PartialEq
    + PartialOrd
    + TryFrom<f64, Error = Error> {
        this
    }
    fn load(path: impl AsRef<Path>) -> Result<poll::Number> {
        poll::Number::load(path)
    }
    fn to_f64(this: poll::Number) -> f64 {
        poll::Number::to_f64(this)
    }
    fn to_i64(this: poll::Number) -> Option<i64> {
        poll::Number::to_i64(this)
    }
}

mod of_poll_offence {
    use super::*;

    fn traits(this: poll::Offence) -> impl Plain + Clone + Copy + Debug + Display + Eq + Ord + PartialEq + PartialOrd {
        this
    }
    fn variants(this: poll::Offence) {
        match this {
            poll::Offence::Inflated => {}
            poll::Offence::Deflated => {}
            poll::Offence::Withheld => {}
            poll::Offence::Short => {}
            poll::Offence::Silent => {}
            _ => {}
        }
    }
}

mod of_poll_part {
    use super::*;

    fn traits(this: poll::Part) -> impl Plain + Clone + Debug {
        this
    }
    fn load(path: impl AsRef<Path>) -> Result<poll::Part> {
        poll::Part::load(path)
    }
    fn from_bytes(bytes: &[u8]) -> Result<poll::Part> {
        poll::Part::from_bytes(bytes)
    }
    fn to_bytes(this: &poll::Part) -> Vec<u8> {
        poll::Part::to_bytes(this)
    }
    fn request(this: &poll::Part) -> &poll::Request {
        poll::Part::request(this)
    }
    fn relay(this: &poll::Part) -> Option<poll::PublicKey> {
        poll::Part::relay(this)
    }
}

mod of_poll_poll {
    use super::*;

    fn traits(this: poll::Poll) -> impl Plain + Clone + Debug {
        this
    }
    fn open(this: poll::Poll, querier: &poll::Identity, registry: &poll::Registry) -> Result<poll::Request> {
        poll::Poll::open(this, querier, registry)
    }
    fn new(kind: poll::Kind) -> poll::Poll {
        poll::Poll::new(kind)
    }
    fn question(this: poll::Poll, text: impl Into<String>) -> poll::Poll {
        poll::Poll::question(this, text)
    }
    fn at_least(this: poll::Poll, value: poll::Number) -> poll::Poll {
        poll::Poll::at_least(this, value)
    }
    fn at_most(this: poll::Poll, value: poll::Number) -> poll::Poll {
        poll::Poll::at_most(this, value)
    }
    fn population(this: poll::Poll, range: RangeInclusive<u64>) -> poll::Poll {
        poll::Poll::population(this, range)
    }
    fn size(this: poll::Poll, size: u32) -> poll::Poll {
        poll::Poll::size(this, size)
    }
    fn epsilon(this: poll::Poll, share: f64) -> poll::Poll {
        poll::Poll::epsilon(this, share)
    }
    fn delta(this: poll::Poll, chance: f64) -> poll::Poll {
        poll::Poll::delta(this, chance)
    }
    fn lifetime(this: poll::Poll, length: Duration) -> poll::Poll {
        poll::Poll::lifetime(this, length)
    }
}

mod of_poll_public_key {
    use super::*;

    fn traits(
        this: poll::PublicKey,
    ) -> impl Plain + Clone + Copy + Debug + Display + Eq + FromStr<Err = Error> + Hash + Ord + PartialEq + PartialOrd
    {
        this
    }
}

mod of_poll_reading {
    use super::*;

    fn traits(this: poll::Reading) -> impl Plain + Clone + Copy + Debug + Eq + PartialEq {
        this
    }
    fn fields(this: poll::Reading) {
        let _: poll::Number = this.estimate;
        let _: Option<poll::Number> = this.lower;
        let _: Option<poll::Number> = this.upper;
    }
}

mod of_poll_registry {
    use super::*;

    fn traits(this: poll::Registry) -> impl Plain + Clone + Debug + Display {
        this
    }
    fn enroll(querier: &poll::Identity, sensors: u64, relays: u64, folder: impl AsRef<Path>) -> Result<poll::Registry> {
        poll::Registry::enroll(querier, sensors, relays, folder)
    }
    fn load(path: impl AsRef<Path>) -> Result<poll::Registry> {
        poll::Registry::load(path)
    }
    fn save(this: &poll::Registry, path: impl AsRef<Path>) -> Result<()> {
        poll::Registry::save(this, path)
    }
    fn edit<T>(path: impl AsRef<Path>, change: impl FnOnce(&mut poll::Registry) -> Result<T>) -> Result<T> {
        poll::Registry::edit(path, change)
    }
    fn new(querier: &poll::Identity) -> poll::Registry {
        poll::Registry::new(querier)
    }
    fn members(this: &poll::Registry) -> &[(poll::PublicKey, poll::Role)] {
        poll::Registry::members(this)
    }
    fn add(this: &mut poll::Registry, key: poll::PublicKey, role: poll::Role) -> Result<usize> {
        poll::Registry::add(this, key, role)
    }
    fn revoke(this: &mut poll::Registry, key: &poll::PublicKey) -> Result<()> {
        poll::Registry::revoke(this, key)
    }
}

mod of_poll_relay {
    use super::*;

    fn traits(this: poll::Relay<'static>) -> impl Plain + Clone + Debug {
        this
    }
    fn keep_inputs(this: &poll::Relay<'_>, folder: impl AsRef<Path>) -> Result<()> {
        poll::Relay::keep_inputs(this, folder)
    }
    fn new<'r>(request: &poll::Request) -> poll::Relay<'r> {
        poll::Relay::new(request)
    }
    fn checking<'r>(request: &poll::Request, registry: &'r poll::Registry) -> Result<poll::Relay<'r>> {
        poll::Relay::checking(request, registry)
    }
    fn add<'r>(this: &mut poll::Relay<'r>, part: &poll::Part) -> Result<bool> {
        poll::Relay::add(this, part)
    }
    fn part<'r>(this: &poll::Relay<'r>) -> poll::Part {
        poll::Relay::part(this)
    }
    fn sign<'r>(this: &poll::Relay<'r>, relay: &poll::Identity) -> Result<poll::Part> {
        poll::Relay::sign(this, relay)
    }
    fn inputs<'this, 'r>(this: &'this poll::Relay<'r>) -> impl Iterator<Item = &'this poll::Part> {
        poll::Relay::inputs(this)
    }
}

mod of_poll_request {
    use super::*;

    fn traits(this: poll::Request) -> impl Plain + Clone + Debug {
        this
    }
    fn load(path: impl AsRef<Path>) -> Result<poll::Request> {
        poll::Request::load(path)
    }
    fn close(this: &poll::Request, registry: &poll::Registry, parts: &[poll::Part]) -> Result<poll::Findings> {
        poll::Request::close(this, registry, parts)
    }
    fn from_bytes(bytes: &[u8]) -> Result<poll::Request> {
        poll::Request::from_bytes(bytes)
    }
    fn to_bytes(this: &poll::Request) -> Vec<u8> {
        poll::Request::to_bytes(this)
    }
    fn id(this: &poll::Request) -> String {
        poll::Request::id(this)
    }
    fn kind(this: &poll::Request) -> poll::Kind {
        poll::Request::kind(this)
    }
    fn question(this: &poll::Request) -> &str {
        poll::Request::question(this)
    }
    fn expires(this: &poll::Request) -> SystemTime {
        poll::Request::expires(this)
    }
    fn answer(
        this: &poll::Request,
        sensor: &poll::Identity,
        value: poll::Number,
        now: SystemTime,
    ) -> Result<poll::Part> {
        poll::Request::answer(this, sensor, value, now)
    }
    fn trace(
        this: &poll::Request,
        registry: &poll::Registry,
        parts: &[poll::Part],
        evidence: &[poll::Part],
    ) -> Vec<poll::Blame> {
        poll::Request::trace(this, registry, parts, evidence)
    }
}

mod of_poll_role {
    use super::*;

    fn traits(this: poll::Role) -> impl Plain + Clone + Copy + Debug + Eq + PartialEq {
        this
    }
    fn variants(this: poll::Role) {
        match this {
            poll::Role::Sensor => {}
            poll::Role::Relay(a) => is::<u64>(a),
            poll::Role::Revoked => {}
            _ => {}
        }
    }
}

mod of_poll_sensor {
    use super::*;

    fn traits(this: poll::Sensor) -> impl Plain + Clone + Debug {
        this
    }
    fn new(identity: poll::Identity, ledger: impl AsRef<Path>) -> poll::Sensor {
        poll::Sensor::new(identity, ledger)
    }
    fn answer(
        this: &poll::Sensor,
        request: &poll::Request,
        value: impl FnOnce() -> Result<poll::Number>,
    ) -> Result<(poll::Part, poll::Number)> {
        poll::Sensor::answer(this, request, value)
    }
}
