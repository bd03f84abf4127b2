// Calls every function of the C API, rightly and wrongly.

#include <assert.h>
#include <flowseal.h>
#include <linux/seccomp.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define OK(call) assert((call) == FLOWSEAL_OK)
#define FAILS(call, status, words) assert((call) == (status) && strstr(flowseal_message(), words))

static const uint8_t PACKET[28] = {0x45, 0, 0, 28, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2, 0, 9, 0, 53};
static const flowseal_frame FRAMES[] = {
    {.bytes = PACKET, .length = 28, .time = 5, .stripped_tag = FLOWSEAL_TAGGED | 12},
    {.bytes = PACKET, .length = 7},
    {.bytes = NULL, .length = 60},
};

static const flowseal_field FIELDS[] = {{"who", FLOWSEAL_TEXT, 0}, {"ip", FLOWSEAL_IPV4, 0}, {"price", FLOWSEAL_INT64, 2}};
static const flowseal_column COLUMNS[] = {
    {.values = (const uint32_t[]){0, 3, 6}, .count = 3, .text = "annbob", .text_length = 6},
    {.values = (const uint32_t[]){0x0a000001, 0}, .count = 2, .nulls = (const uint8_t[]){0, 1}, .nulls_count = 2},
    {.values = (const int64_t[]){1230, -5}, .count = 2},
};

static flowseal_status verify(const flowseal_seal *seal, const char *result, flowseal_verdict **out) {
  return flowseal_verify_bytes(seal, (const uint8_t *)result, strlen(result), &(flowseal_option){"threads", "1"}, 1, out);
}

static void check_rows(const flowseal_key *key, flowseal_shard *rows) {
  flowseal_column bad[3];
  memcpy(bad, COLUMNS, sizeof bad);
  bad[0].text_length = 5;
  FAILS(flowseal_push_columns(rows, bad, 3), FLOWSEAL_INVALID, "offsets");
  bad[0].text = "\xff\xff\xff\xff\xff";
  FAILS(flowseal_push_columns(rows, bad, 3), FLOWSEAL_BAD_INPUT, "UTF-8");
  FAILS(flowseal_push_columns(rows, COLUMNS, 2), FLOWSEAL_INVALID, "3 columns");

  flowseal_seal *seal, *more, *copy;
  OK(flowseal_push_columns(rows, COLUMNS, 3));
  OK(flowseal_shard_take(rows, &seal));
  OK(flowseal_push_columns(rows, COLUMNS, 3));
  OK(flowseal_shard_take(rows, &more));
  OK(flowseal_seal_merge(seal, more));
  FAILS(flowseal_seal_merge(seal, more), FLOWSEAL_INCOMPATIBLE, "twice");
  FAILS(flowseal_seal_merge(seal, seal), FLOWSEAL_INCOMPATIBLE, "itself");

  uint8_t bytes[32768];
  size_t length = 0;
  FAILS(flowseal_seal_to_bytes(seal, NULL, 0, &length), FLOWSEAL_LIMIT, "buffer");
  assert(length > 0 && length <= sizeof bytes);
  OK(flowseal_seal_to_bytes(seal, bytes, length, &length));
  FAILS(flowseal_seal_from_bytes(key, bytes, length - 1, &copy), FLOWSEAL_DAMAGED, "cut short");
  OK(flowseal_seal_from_bytes(key, bytes, length, &copy));

  flowseal_verdict *verdict;
  OK(verify(copy, "who,ip,total\nann,10.0.0.1,24.60\nbob,,-0.10\n", &verdict));
  assert(flowseal_verdict_is_exact(verdict) && flowseal_verdict_bound(verdict) < 1e-15);
  flowseal_verdict_free(verdict);
  FAILS(verify(copy, "who,ip,total\nann,10.0.0.1,24.61\nbob,,-0.10\n", &verdict), FLOWSEAL_WRONG, "0.01 more");
  assert(!flowseal_verdict_is_exact(verdict) && strstr(flowseal_verdict_text(verdict), "claimed (24.61), true (24.60)"));
  flowseal_verdict_free(verdict);
  FAILS(flowseal_verify_file(copy, "absent.csv", NULL, 0, &verdict), FLOWSEAL_IO, "absent.csv");
  assert(verdict == NULL);
  flowseal_seal_free(seal), flowseal_seal_free(more), flowseal_seal_free(copy);
}

static void check_protocols(const flowseal_key *key) {
  const flowseal_option options[] = {{"query", "SELECT proto, SUM(n) FROM t GROUP BY 1"}, {"scheme", "pirs1"},
                                     {"repetitions", "1"}, {"flows", "true"}};
  const flowseal_field fields[] = {{"proto", FLOWSEAL_PROTOCOL, 0}, {"n", FLOWSEAL_UINT64, 0}};
  const flowseal_column columns[] = {{.values = (const uint8_t[]){6}, .count = 1}, {.values = (const uint64_t[]){1ULL << 40}, .count = 1}};
  flowseal_shard *shard;
  flowseal_seal *seal;
  char notes[512];
  size_t length;
  FAILS(flowseal_shard_for_columns(key, options, 4, fields, 2, &shard), FLOWSEAL_INVALID, "flows");
  OK(flowseal_shard_for_columns(key, options, 3, fields, 2, &shard));
  OK(flowseal_push_columns(shard, columns, 2));
  OK(flowseal_shard_record_gap(shard, 0, 9));
  OK(flowseal_shard_take(shard, &seal));
  OK(flowseal_seal_notes(seal, notes, sizeof notes, &length));
  assert(strstr(notes, "2^-20") && length == strlen(notes) + 1);
  OK(verify(seal, "TCP,1099511627776\n", NULL));
  FAILS(verify(seal, "UDP,7\n", NULL), FLOWSEAL_UNDECIDED, "has a gap");
  flowseal_seal_free(seal), flowseal_shard_free(shard);
}

static void check_frames(const flowseal_key *key, flowseal_shard *frames) {
  flowseal_seal *seal, *loaded;
  flowseal_key *other;
  OK(flowseal_push_frames(frames, NULL, 0));
  FAILS(flowseal_push_frames(frames, NULL, 1), FLOWSEAL_INVALID, "frames is NULL");
  FAILS(flowseal_push_frames(NULL, FRAMES, 1), FLOWSEAL_INVALID, "shard is NULL");
  OK(flowseal_push_frames(frames, FRAMES, 3));
  OK(flowseal_shard_record_loss(frames, 2, 0, 9));
  OK(flowseal_shard_snapshot(frames, &seal));
  OK(flowseal_seal_save(seal, "frames.seal"));
  OK(flowseal_seal_save_forced(seal, "frames.seal"));
  OK(flowseal_key_generate(&other));
  FAILS(flowseal_seal_load(other, "frames.seal", &loaded), FLOWSEAL_BAD_KEY, "another key");
  OK(flowseal_seal_load(key, "frames.seal", &loaded));
  OK(verify(loaded, "vlan,dst_port,bytes\n12,53,32\n", NULL));
  FAILS(verify(loaded, "vlan,dst_port,bytes\n12,53,96\n", NULL), FLOWSEAL_UNDECIDED, "dropped 2 packets");
  flowseal_seal_free(seal), flowseal_seal_free(loaded), flowseal_key_free(other);
}

static void check_interfaces(const flowseal_key *key) {
  const flowseal_option query = {"query", "SELECT in_if, ttl, COUNT(*) AS n FROM p GROUP BY ALL"};
  flowseal_shard *shard;
  flowseal_seal *seal;
  OK(flowseal_shard_for_frames(key, &query, 1, FLOWSEAL_LINK_RAW_IP, &shard));
  OK(flowseal_push_frames_from(shard, 7, FRAMES, 3));
  OK(flowseal_push_frames(shard, FRAMES, 3));
  OK(flowseal_shard_take(shard, &seal));
  OK(verify(seal, "in_if,ttl,n\n7,64,1\n,64,1\n", NULL));
  flowseal_seal_free(seal), flowseal_shard_free(shard);
}

int main(int argc, char **argv) {
  (void)argv;
  const flowseal_option by_port[] = {{"query", "SELECT vlan, dst_port, SUM(frame_len) AS bytes FROM p GROUP BY ALL"}, {"speed", "9"}};
  const flowseal_option by_user[] = {{"query", "SELECT who, ip, SUM(price) AS total FROM t GROUP BY ALL"}, {"repair", "2"}};
  flowseal_key *key;
  flowseal_shard *frames, *rows;
  FAILS(flowseal_key_from_bytes(PACKET, 28, &key), FLOWSEAL_INVALID, "32 bytes");
  OK(flowseal_key_from_bytes((const uint8_t[32]){7}, 32, &key));
  FAILS(flowseal_shard_for_frames(key, by_port, 2, FLOWSEAL_LINK_RAW_IP, &frames), FLOWSEAL_INVALID, "speed");
  FAILS(flowseal_shard_for_frames(key, by_port, 1, 10, &frames), FLOWSEAL_INVALID, "FDDI");
  OK(flowseal_shard_for_frames(key, by_port, 1, FLOWSEAL_LINK_RAW_IP, &frames));
  OK(flowseal_shard_for_columns(key, by_user, 2, FIELDS, 3, &rows));

  if (argc > 1) {
    // From here on, any system call but read, write and exit kills the process.
    assert(prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) == 0);
    int failures = 0;
    for (int i = 0; i < 20000; i++) failures += flowseal_push_frames(frames, FRAMES, 3) || flowseal_push_columns(rows, COLUMNS, 3);
    syscall(SYS_exit, failures > 0);
  }

  FAILS(flowseal_shard_merge(frames, rows), FLOWSEAL_INCOMPATIBLE, "differ");
  FAILS(flowseal_shard_merge(rows, rows), FLOWSEAL_INCOMPATIBLE, "itself");
  check_rows(key, rows);
  check_frames(key, frames);
  check_interfaces(key);
  check_protocols(key);
  OK(flowseal_key_save(key, "saved.key"));
  FAILS(flowseal_key_save(key, "saved.key"), FLOWSEAL_BAD_KEY, "exists");
  flowseal_key_free(key);
  OK(flowseal_key_load("saved.key", &key));
  assert(strchr(flowseal_version(), '.'));
  flowseal_key_free(key), flowseal_key_free(NULL), flowseal_shard_free(frames), flowseal_shard_free(rows);
  return 0;
}
