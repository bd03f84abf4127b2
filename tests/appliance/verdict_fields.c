// Reads each field of a verdict, for results that are right and wrong in several ways.

#include <assert.h>
#include <flowseal.h>
#include <string.h>

#define OK(call) assert((call) == FLOWSEAL_OK)
#define SAME(text, due) assert(strcmp(text, due) == 0)

static const flowseal_field FIELDS[] = {{"who", FLOWSEAL_TEXT, 0}, {"price", FLOWSEAL_INT64, 2}, {"ts", FLOWSEAL_TIMESTAMP, 0}};
// ann has 12.30, bob has 5.00, and NULL has 1.00.
static const flowseal_column COLUMNS[] = {
    {.values = (const uint32_t[]){0, 3, 6, 6}, .count = 4, .text = "annbob", .text_length = 6,
     .nulls = (const uint8_t[]){0, 0, 1}, .nulls_count = 3},
    {.values = (const int64_t[]){1230, 500, 100}, .count = 3},
    {.values = (const int64_t[]){1000000000, 2000000000, 3000000000}, .count = 3},
};
static const char QUERY[] = "SELECT who, SUM(price) AS total FROM t GROUP BY who ORDER BY total";

static flowseal_seal *seal_of(const char *query, const char *name, const char *value) {
  const flowseal_option options[] = {{"query", query}, {name, value}};
  flowseal_key *key;
  flowseal_shard *shard;
  flowseal_seal *seal;
  OK(flowseal_key_generate(&key));
  OK(flowseal_shard_for_columns(key, options, 2, FIELDS, 3, &shard));
  OK(flowseal_push_columns(shard, COLUMNS, 3));
  OK(flowseal_shard_take(shard, &seal));
  flowseal_shard_free(shard);
  flowseal_key_free(key);
  return seal;
}

static flowseal_verdict *verify(const flowseal_seal *seal, const char *result, const char *any_order, flowseal_status due) {
  const flowseal_option options[] = {{"threads", "1"}, {"any-order", any_order}};
  flowseal_verdict *verdict;
  assert(flowseal_verify_bytes(seal, (const uint8_t *)result, strlen(result), options, 2, &verdict) == due);
  return verdict;
}

static void check_a_pass(const flowseal_seal *seal) {
  flowseal_verdict *verdict = verify(seal, "who,total\n,1.00\nbob,5.00\nann,12.30\n", "false", FLOWSEAL_OK);
  const flowseal_findings *found = flowseal_verdict_findings(verdict);
  assert(found->size == sizeof *found);
  assert(found->ok && found->exact && !found->only_order && !found->of_witness);
  assert(found->query_number == 1 && found->tuples == 3 && found->rows == 3 && found->lost_packets == 0);
  assert(found->bound > 0 && found->bound < 1e-15);
  assert(found->reasons.count == 0 && found->caveats.count == 0 && found->meanings.count == 0);
  assert(found->keys.count == 1 && found->aggregates.count == 1);
  SAME(found->keys.items[0], "who");
  SAME(found->aggregates.items[0], "total");
  SAME(found->query, QUERY);
  SAME(found->device, "cpu");
  assert(found->band_fails == 0 && found->float_relative == 0);
  assert(!flowseal_verdict_group(verdict, 0) && !flowseal_verdict_total(verdict, 0));
  flowseal_verdict_free(verdict);
}

static void check_the_order(const flowseal_seal *seal) {
  const char *shuffled = "who,total\nbob,5.00\n,1.00\nann,12.30\n";
  flowseal_verdict *verdict = verify(seal, shuffled, "false", FLOWSEAL_WRONG);
  const flowseal_findings *found = flowseal_verdict_findings(verdict);
  assert(!found->ok && found->only_order && found->reasons.count == 1);
  flowseal_verdict_free(verdict);

  verdict = verify(seal, shuffled, "true", FLOWSEAL_OK);
  found = flowseal_verdict_findings(verdict);
  assert(found->ok && found->caveats.count == 1 && strstr(found->caveats.items[0], "order"));
  flowseal_verdict_free(verdict);
}

static void check_wrong_groups(const flowseal_seal *seal) {
  flowseal_verdict *verdict = verify(seal, "who,total\nbob,5.25\nann,12.30\n", "false", FLOWSEAL_WRONG);
  const flowseal_findings *found = flowseal_verdict_findings(verdict);
  assert(found->group_count == 2 && found->groups_complete && !flowseal_verdict_group(verdict, 2));
  assert(found->has_wrong_count && found->wrong_estimate == 2 && found->wrong_lower == 2 && found->wrong_upper == 2);
  int faults = 0;
  for (size_t index = 0; index < found->group_count; index++) {
    const flowseal_group *group = flowseal_verdict_group(verdict, index);
    assert(group->key.count == 1 && group->key_is_whole && group->actual.count == 1);
    if (group->fault == FLOWSEAL_MISSING) {
      assert(group->key.items[0] == NULL && group->claimed.count == 0);
      SAME(group->actual.items[0], "1.00");
    } else {
      SAME(group->key.items[0], "bob");
      SAME(group->claimed.items[0], "5.25");
      SAME(group->actual.items[0], "5.00");
    }
    faults |= 1 << group->fault;
  }
  assert(faults == (1 << FLOWSEAL_MISSING | 1 << FLOWSEAL_CHANGED));

  const flowseal_total *total = flowseal_verdict_total(verdict, 0);
  assert(found->total_count == 1);
  SAME(total->aggregate, "total");
  SAME(total->sealed, "18.30");
  SAME(total->claimed, "17.55");
  SAME(total->difference, "-0.75");
  flowseal_verdict_free(verdict);
}

static void check_a_tolerance_and_the_time(void) {
  flowseal_seal *seal = seal_of("SELECT who, SUM(price) AS total FROM t GROUP BY who", "tolerate", "1");
  flowseal_verdict *verdict = verify(seal, "who,total\n,1.00\nbob,5.25\nann,12.30\n", "false", FLOWSEAL_OK);
  const flowseal_findings *found = flowseal_verdict_findings(verdict);
  assert(found->ok && !found->exact && found->band_passes == 1 && found->band_fails == 2);
  flowseal_verdict_free(verdict);
  flowseal_seal_free(seal);

  seal = seal_of("SELECT COUNT(*) AS n FROM t", "every", "1h");
  verdict = verify(seal, "n\n3\n", "false", FLOWSEAL_OK);
  found = flowseal_verdict_findings(verdict);
  assert(strstr(found->time_start, "1970-01-01") && strcmp(found->time_start, found->time_end) < 0);
  flowseal_verdict_free(verdict);
  flowseal_seal_free(seal);
}

// By their bytes, B comes before a. By most collations it comes after.
static void check_the_meanings(void) {
  flowseal_seal *seal = seal_of("SELECT CASE WHEN price > 6 THEN 'a' ELSE 'B' END AS size, COUNT(*) AS n FROM t "
                                "GROUP BY 1 ORDER BY 1", "repair", "1");
  flowseal_verdict *verdict = verify(seal, "size,n\na,1\nB,2\n", "false", FLOWSEAL_OK);
  const flowseal_findings *found = flowseal_verdict_findings(verdict);
  assert(found->meanings.count == 1 && strstr(found->meanings.items[0], "collation"));
  flowseal_verdict_free(verdict);
  flowseal_seal_free(seal);
}

int main(void) {
  flowseal_seal *seal = seal_of(QUERY, "repair", "4");
  check_a_pass(seal);
  check_the_order(seal);
  check_wrong_groups(seal);
  flowseal_seal_free(seal);
  check_a_tolerance_and_the_time();
  check_the_meanings();
  assert(!flowseal_verdict_findings(NULL) && !flowseal_verdict_group(NULL, 0) && !flowseal_verdict_total(NULL, 0));
  return 0;
}
