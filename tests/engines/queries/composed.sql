WITH daily AS (SELECT due AS day, SUM(price) AS revenue FROM sales GROUP BY 1) SELECT day, revenue - lag(revenue) OVER (ORDER BY day) AS step, SUM(revenue) OVER (ORDER BY day) AS so_far FROM daily;
SELECT shop, AVG(SUM(weight)) OVER (ORDER BY shop NULLS LAST ROWS 2 PRECEDING) AS smooth, SUM(weight) / SUM(SUM(weight)) OVER () AS share FROM sales GROUP BY shop;
-- duckdb, postgres
SELECT due, stddev(COUNT(*)) OVER week AS spread, SUM(SUM(units)) OVER week AS sold FROM sales GROUP BY due WINDOW week AS (ORDER BY due RANGE BETWEEN INTERVAL '1 month' PRECEDING AND INTERVAL '2 days' FOLLOWING) ORDER BY due DESC;
-- duckdb, clickhouse
SELECT shop, url, SUM(price) AS total FROM sales WHERE price > 0 GROUP BY shop, url QUALIFY rank() OVER (PARTITION BY shop ORDER BY total DESC) <= 2;
SELECT shop, units FROM (SELECT *, row_number() OVER (PARTITION BY shop ORDER BY sold_at DESC) AS r FROM sales) ranked WHERE r = 1;
-- duckdb, postgres
SELECT DISTINCT ON (shop) shop, item, id FROM sales ORDER BY shop, id DESC;
-- duckdb
SELECT shop, last_value(units IGNORE NULLS) OVER (PARTITION BY shop ORDER BY id) AS filled, lead(price IGNORE NULLS) OVER (ORDER BY id) AS later, median(units) OVER (PARTITION BY shop) AS middle, percent_rank() OVER (ORDER BY due) AS early, cume_dist() OVER (ORDER BY due) AS late, COUNT(*) FILTER (WHERE units > 9) OVER (ORDER BY due) AS n FROM sales WHERE shop > 4;
-- duckdb
SELECT shop, arg_max(item, sold_at) AS newest, arg_min(weight, id) FILTER (WHERE units > 5) AS oldest, max_by(url, id) AS page, any_value(shop + 1) AS same, COUNT(*) AS n FROM sales GROUP BY shop;
-- clickhouse
SELECT shop, argMax(item, sold_at) AS newest, argMinIf(units, id, units > 5) AS oldest FROM sales GROUP BY shop;
-- duckdb, postgres
SELECT mode() WITHIN GROUP (ORDER BY shop) AS usual, COUNT(*) AS n FROM sales;
SELECT 'all' AS part, NULL AS page, SUM(weight) AS total FROM sales UNION ALL SELECT item, url, SUM(weight) FROM sales GROUP BY item, url;
SELECT COUNT(*) AS n FROM (SELECT due FROM sales WHERE units > 30 INTERSECT DISTINCT SELECT due FROM sales WHERE units < 5) days;
-- duckdb, postgres
(SELECT shop, SUM(units) AS n FROM sales GROUP BY 1) EXCEPT (SELECT shop, SUM(units) FROM sales WHERE units > 0 GROUP BY 1) ORDER BY n DESC LIMIT 3;
-- duckdb
SELECT shop, COUNT(*) AS n FROM sales GROUP BY 1 UNION ALL BY NAME SELECT SUM(units) AS n, item FROM sales GROUP BY item;
-- duckdb, postgres
WITH paid AS (SELECT shop, SUM(price) AS total FROM sales WHERE units > 55 GROUP BY 1), seen AS (SELECT shop, MIN(due) AS since FROM sales GROUP BY 1) SELECT shop, since, total FROM seen LEFT JOIN paid USING (shop);
-- duckdb, postgres
SELECT shop, name, coalesce(n, 0) AS n FROM shops FULL JOIN (SELECT shop, COUNT(*) AS n FROM sales GROUP BY 1) counts USING (shop);
-- clickhouse
SELECT name, n FROM shops LEFT JOIN (SELECT shop, COUNT(*) AS n FROM sales WHERE units > 55 GROUP BY 1) counts USING (shop) SETTINGS join_use_nulls = 1;
-- duckdb, postgres
SELECT h.name AS name, AVG(s.weight) AS mean, COUNT(s.id) AS n FROM shops h LEFT JOIN sales s ON s.shop = h.shop AND s.units > 50 GROUP BY h.name;
SELECT a.shop AS shop, var_pop(b.units) AS spread, SUM(a.price) AS total FROM sales a JOIN sales b ON a.due = b.due AND a.shop = b.shop + 1 GROUP BY a.shop;
SELECT item, SUM(weight) AS total FROM sales WHERE shop IN (SELECT shop FROM sales GROUP BY shop HAVING COUNT(*) > 90) GROUP BY item;
SELECT COUNT(*) AS n FROM sales WHERE shop NOT IN (SELECT region_id FROM shops WHERE shop < 20 AND region_id IS NOT NULL);
-- duckdb, postgres
SELECT shop, COUNT(*) AS n FROM sales WHERE price > (SELECT AVG(price) FROM sales o WHERE o.shop = sales.shop) GROUP BY shop;
-- duckdb, postgres
SELECT name, (SELECT COUNT(*) FROM sales s WHERE s.shop = h.shop AND (units, due) IN (SELECT units, MAX(due) FROM sales GROUP BY 1)) AS n FROM shops h;
-- duckdb
SELECT shop, COUNT(*) AS n FROM sales s ANTI JOIN (SELECT due FROM sales GROUP BY 1 HAVING COUNT(*) > 8) busy ON s.due = busy.due GROUP BY 1;
-- duckdb, postgres
SELECT CAST(m AS DATE) AS month, COUNT(id) AS n FROM generate_series((SELECT MIN(due) FROM sales), DATE '2026-06-30', INTERVAL '1 month') g(m) LEFT JOIN sales ON due = CAST(m AS DATE) GROUP BY 1;
-- duckdb
WITH steps AS (SELECT unnest(generate_series(70, 0, -10)) AS low) SELECT low, SUM(price) AS total FROM steps LEFT JOIN sales ON units >= low AND units < low + 10 GROUP BY low;
-- duckdb, postgres
SELECT label, COUNT(*) AS n FROM sales JOIN (VALUES (1, 'one'), (2, 'two'), (2, NULL)) AS v(shop, label) USING (shop) GROUP BY label;
-- duckdb, postgres
SELECT shop, COUNT(*) FILTER (WHERE gap) AS sessions FROM (SELECT shop, sold_at - lag(sold_at) OVER (PARTITION BY shop ORDER BY sold_at) > INTERVAL '3 days' AS gap FROM sales) gaps GROUP BY shop;
SELECT id, first_value(units) OVER w AS early, last_value(price) OVER w AS late, COUNT(*) OVER w AS n FROM sales WHERE shop = 3 WINDOW w AS (ORDER BY id ROWS 2 PRECEDING);
-- duckdb, postgres
SELECT 'day ' || CAST(d AS VARCHAR) AS day, n FROM generate_series(DATE '2026-01-31', DATE '2026-02-02', INTERVAL '1 day') g(d), (SELECT COUNT(*) AS n FROM sales) c;
-- postgres
SELECT CAST(generate_series(MIN(due), MAX(due), '9 days') AS DATE) AS day FROM sales WHERE shop = 2;
-- duckdb, postgres
SELECT COUNT(*) AS n, COUNT((shop, units) NOT IN (SELECT shop, region_id FROM shops)) AS known, COUNT(*) FILTER (WHERE (shop, units) IN (SELECT shop, region_id FROM shops)) AS found FROM sales;
-- duckdb, postgres
WITH bounds AS (SELECT MIN(due) AS lo, MAX(due) AS hi FROM sales) SELECT CAST(d AS DATE) AS day, COUNT(id) AS n, SUM(price) AS total FROM bounds, generate_series(lo, hi, INTERVAL '1 week') g(d) LEFT JOIN sales ON due = CAST(d AS DATE) GROUP BY 1;
-- duckdb, postgres
SELECT region_id, n, COUNT(*) AS c, SUM(price) AS total FROM sales JOIN shops USING (shop) JOIN LATERAL generate_series(region_id, units, 7) g(n) ON n <> 8 WHERE item <> 'tea' GROUP BY 1, 2;
