-- duckdb, postgres: the third adds these up in 64 bits, and is wrong.
SELECT AVG(id) FROM sales;
SELECT shop, SUM(CAST(id AS DECIMAL(38, 0))) AS ids FROM sales GROUP BY shop;
SELECT shop, AVG(units) AS mean, AVG(price) AS paid FROM sales GROUP BY shop;
SELECT item, var_pop(units) AS v, stddev_samp(units) AS s FROM sales GROUP BY item;
SELECT item, covar_pop(units, shop) AS p, covar_samp(units, shop) AS s, corr(units, shop) AS r FROM sales GROUP BY item;
SELECT MIN(due), MAX(sold_at), MIN(url), MAX(price) FROM sales;
SELECT shop, MIN(item) AS first_item, MAX(weight) AS most, COUNT(DISTINCT units) AS kinds FROM sales GROUP BY shop;
SELECT item, COUNT(DISTINCT client) AS clients FROM sales GROUP BY item ORDER BY clients DESC LIMIT 4;
SELECT SUM(DISTINCT units) AS s, AVG(DISTINCT units) AS a, COUNT(*) AS n FROM sales;
SELECT item, MAX(units) - MIN(units) AS span, SUM(price) * 2 + COUNT(*) AS odd FROM sales GROUP BY item;
SELECT item, 100.0 * SUM(CASE WHEN units > 30 THEN 1 ELSE 0 END) / COUNT(*) AS share FROM sales GROUP BY item;
SELECT item, SUM(units) / COUNT(*) AS each_one, round(AVG(units), 2) AS mean FROM sales GROUP BY item;
SELECT item, SUM(price) / SUM(units) AS unit_price FROM sales GROUP BY item;
SELECT shop, SUM(weight) AS total, AVG(weight) AS mean FROM sales GROUP BY shop;
SELECT shop, SUM(weight * units) AS total FROM sales GROUP BY shop HAVING SUM(weight) > 9000 ORDER BY total DESC LIMIT 5;
SELECT item, stddev_pop(weight) AS s, corr(weight, units) AS r FROM sales GROUP BY item;
SELECT floor(weight / 100) AS band, COUNT(*) AS n FROM sales GROUP BY 1;
SELECT item, shop, SUM(units) AS sold FROM sales GROUP BY ROLLUP (item, shop);
SELECT item, units % 2 AS odd, COUNT(DISTINCT shop) AS shops FROM sales GROUP BY CUBE (item, units % 2);
SELECT item, shop, GROUPING(item, shop) AS level, COUNT(*) AS n FROM sales GROUP BY GROUPING SETS ((item), (shop), ());
-- duckdb, postgres
SELECT item, MAX(units) FILTER (WHERE shop = 2) AS most, AVG(price) FILTER (WHERE shop > 90) AS none, bool_or(units > 58) AS any_large FROM sales GROUP BY item;
-- duckdb, postgres
SELECT item, percentile_cont(0.95) WITHIN GROUP (ORDER BY units) AS c, percentile_disc(0.3) WITHIN GROUP (ORDER BY price) AS d FROM sales GROUP BY item;
-- duckdb
SELECT shop, median(units) AS m, median(price) AS p, quantile_cont(weight, 0.25) AS w, quantile_disc(item, 0.9) AS i FROM sales GROUP BY shop;
-- clickhouse
SELECT shop, quantileExact(0.9)(units) AS e, quantile(0.25)(units) AS q, uniqExact(item) AS u, avgIf(units, units > 5) AS a, maxIf(price, units > 5) AS m FROM sales GROUP BY shop;
SELECT AVG(n) AS mean, MAX(n) AS most, COUNT(*) AS shops FROM (SELECT shop, COUNT(*) AS n FROM sales GROUP BY shop) AS each_shop;
SELECT n, COUNT(*) AS clients FROM (SELECT client, COUNT(*) AS n FROM sales GROUP BY client) c WHERE n > 10 GROUP BY n ORDER BY n LIMIT 8;
WITH totals AS (SELECT shop, SUM(weight) AS w FROM sales GROUP BY shop) SELECT SUM(w) AS w_all, stddev_pop(w) AS spread FROM totals;
SELECT shop, sold * 2 AS doubled FROM (SELECT shop, SUM(units) AS sold FROM sales GROUP BY shop) s WHERE sold > 500;
SELECT SUM(sold) AS best FROM (SELECT shop, SUM(units) AS sold FROM sales GROUP BY shop ORDER BY sold DESC LIMIT 3) s;
SELECT COUNT(*) AS pairs FROM (SELECT DISTINCT shop, item FROM sales) d;
-- clickhouse
SELECT shop, SUM(CAST(price AS Nullable(Decimal(12, 1)))) AS p, SUM(CAST(weight AS Nullable(Decimal(12, 1)))) AS w FROM sales GROUP BY shop;
SELECT shop, COUNT(units) * 1.0 / COUNT(*) AS known, SUM(ceil(units / 10.0)) AS boxes FROM sales GROUP BY shop;
-- postgres
SELECT ceil(extract(month FROM due) / 3) AS q, round(price) / 200 > 1 AS dear, floor(log(10, abs(units) * 100 + 100)) AS digits, COUNT(*) AS n FROM sales GROUP BY 1, 2, 3;
-- postgres
SELECT client << '10.0.0.4/32' AS host, client <<= '::/0' AS six, split_part(item, '', 1) AS whole, to_char(sold_at, 'HH12 am') AS hour, COUNT(*) AS n FROM sales GROUP BY 1, 2, 3, 4;
-- duckdb
SELECT price / 3 AS third, divide(units, 7) AS weeks, TRY_CAST(units * 9 AS TINYINT) AS small, TRY_CAST(price AS DECIMAL(4, 2)) AS cheap, strftime(sold_at, '%z') AS zone, decade(due) AS d, COUNT(*) AS n FROM sales GROUP BY ALL;
-- clickhouse
SELECT shop, countIf(units < 0) / countIf(units < 1) AS share FROM sales WHERE units NOT IN (1, NULL) AND NOT (units / units > 5) GROUP BY shop ORDER BY share DESC, shop LIMIT 30;
-- clickhouse
SELECT instr(item, 'TEA') AS a, ascii(item) AS b, toUInt32OrZero(toString(units)) AS c, toInt64OrNull(concat(toString(units), '.5')) AS d, xor(units, shop) AS e, COUNT(*) AS n FROM sales GROUP BY a, b, c, d, e;
SELECT id % 3 AS part, stddev_samp(CASE WHEN id % 3 = 0 THEN weight * 10000000 ELSE weight / 300 END) AS spread, COUNT(*) AS n FROM sales GROUP BY 1;
-- duckdb, postgres
SELECT CAST(floor(weight) + 0.5 AS DECIMAL(10, 0)) AS v1, translate(item, 'te ', 'TÉ') AS v2, COUNT(*) AS n FROM sales GROUP BY 1, 2;
