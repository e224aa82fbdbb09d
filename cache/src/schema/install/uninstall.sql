DECLARE
  feed text;
  report regprocedure;
BEGIN
  -- One of the feed's tables may have been dropped by hand.
  feed := coalesce(
    (SELECT relnamespace::regnamespace::text FROM pg_class WHERE oid = to_regclass('calb_changes')),
    quote_ident(current_schema));

  -- The triggers go with their functions.
  FOR report IN
    SELECT oid FROM pg_proc
    WHERE proname ~ '^calb_[0-9a-f]{12}' AND strpos(prosrc, 'INTO ' || feed || '.calb_changes') > 0
  LOOP
    EXECUTE format('DROP FUNCTION %s CASCADE', report);
  END LOOP;
  EXECUTE format('DROP TABLE IF EXISTS %1$s.calb_changes, %1$s.calb_feed', feed);
  EXECUTE format('DROP FUNCTION IF EXISTS %1$s.calb_read_changes, %1$s.calb_open_watches', feed);
END;
