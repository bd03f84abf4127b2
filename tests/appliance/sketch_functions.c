// Calls every function for sketches, rightly and wrongly.

#include <assert.h>
#include <flowseal.h>
#include <string.h>

#define OK(call) assert((call) == FLOWSEAL_OK)
#define FAILS(call, status, words) assert((call) == (status) && strstr(flowseal_message(), words))

static const uint8_t PACKET[28] = {0x45, 0, 0, 28, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2, 0, 9, 0, 53};
static const flowseal_frame FRAMES[] = {{.bytes = PACKET, .length = 28}, {.bytes = PACKET, .length = 7}};

static const flowseal_field FIELDS[] = {{"who", FLOWSEAL_TEXT, 0}, {"price", FLOWSEAL_INT64, 2}};
static const flowseal_column COLUMNS[] = {
    {.values = (const uint32_t[]){0, 3, 6, 6}, .count = 4, .text = "annbob", .text_length = 6,
     .nulls = (const uint8_t[]){0, 0, 1}, .nulls_count = 3},
    {.values = (const int64_t[]){1230, 5000, 700}, .count = 3},
};

static int64_t only(flowseal_answer *answer) {
  assert(flowseal_answer_rows(answer) == 1 && !flowseal_answer_estimate(answer, 1));
  flowseal_estimate row = *flowseal_answer_estimate(answer, 0);
  assert(row.lower <= row.estimate && row.estimate <= row.upper && row.confidence > 0.9);
  flowseal_answer_free(answer);
  return row.estimate;
}

static void check_rows(const flowseal_key *key) {
  const flowseal_option options[] = {{"weight", "price"}, {"with", "distinct"}};
  flowseal_sketcher *sketcher;
  flowseal_sketch *sketch, *more;
  flowseal_answer *answer;
  FAILS(flowseal_sketcher_for_columns(key, "nobody", options, 2, FIELDS, 2, &sketcher), FLOWSEAL_INVALID, "nobody");
  OK(flowseal_sketcher_for_columns(key, "who", options, 2, FIELDS, 2, &sketcher));
  FAILS(flowseal_sketcher_push_frames(sketcher, FRAMES, 1), FLOWSEAL_INVALID, "columns");
  OK(flowseal_sketcher_push_columns(sketcher, COLUMNS, 2));
  OK(flowseal_sketcher_snapshot(sketcher, &more));
  OK(flowseal_sketcher_take(sketcher, &sketch));
  FAILS(flowseal_sketch_merge(sketch, more), FLOWSEAL_INCOMPATIBLE, "twice");
  flowseal_sketch_free(more);
  OK(flowseal_sketcher_push_columns(sketcher, COLUMNS, 2));
  OK(flowseal_sketcher_take(sketcher, &more));
  OK(flowseal_sketch_merge(sketch, more));

  OK(flowseal_sketch_top(sketch, 5, &answer));
  assert(flowseal_answer_rows(answer) == 3 && !strcmp(flowseal_answer_key(answer, 0, 0), "bob"));
  assert(!flowseal_answer_key(answer, 2, 0) && !flowseal_answer_key(answer, 0, 1) && flowseal_answer_notes(answer));
  assert(flowseal_answer_estimate(answer, 0)->upper == 10000 && flowseal_answer_estimate(answer, 0)->scale == 2);
  flowseal_answer_free(answer);
  OK(flowseal_sketch_count(sketch, (const char *[]){NULL}, 1, &answer));
  assert(only(answer) == 1400);
  OK(flowseal_sketch_distinct(sketch, &answer));
  assert(only(answer) == 3);
  flowseal_sketch_free(sketch), flowseal_sketch_free(more), flowseal_sketcher_free(sketcher);
}

static void check_frames(const flowseal_key *key) {
  static uint8_t bytes[1 << 16];
  size_t length;
  flowseal_sketcher *sketcher;
  flowseal_sketch *sketch;
  flowseal_answer *answer;
  OK(flowseal_sketcher_for_frames(key, "src_ip, dst_port", NULL, 0, FLOWSEAL_LINK_RAW_IP, &sketcher));
  for (int burst = 0; burst < 499; burst++) OK(flowseal_sketcher_push_frames(sketcher, FRAMES, 2));
  OK(flowseal_sketcher_push_frames_from(sketcher, 7, FRAMES, 2));
  OK(flowseal_sketcher_snapshot(sketcher, &sketch));
  OK(flowseal_sketch_save(sketch, "c.sketch"));
  OK(flowseal_sketch_save_forced(sketch, "c.sketch"));
  flowseal_sketch_free(sketch);
  OK(flowseal_sketch_load(key, "c.sketch", &sketch));
  OK(flowseal_sketch_to_bytes(sketch, bytes, sizeof bytes, &length));
  flowseal_sketch_free(sketch);
  FAILS(flowseal_sketch_from_bytes(key, bytes, length - 1, &sketch), FLOWSEAL_DAMAGED, "");
  OK(flowseal_sketch_from_bytes(key, bytes, length, &sketch));
  OK(flowseal_sketch_count(sketch, (const char *[]){"10.0.0.1", "53"}, 2, &answer));
  assert(only(answer) == 500);
  FAILS(flowseal_sketch_count(sketch, (const char *[]){"10.0.0.1"}, 1, &answer), FLOWSEAL_INVALID, "dst_port");
  FAILS(flowseal_sketch_distinct(sketch, &answer), FLOWSEAL_INVALID, "distinct");
  flowseal_sketch_free(sketch), flowseal_sketcher_free(sketcher);
}

int main(void) {
  flowseal_key *key;
  OK(flowseal_key_load("key", &key));
  check_rows(key);
  check_frames(key);
  flowseal_key_free(key);
  return 0;
}
