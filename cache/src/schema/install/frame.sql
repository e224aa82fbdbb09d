DO $calb$
DECLARE
  usual_lock_timeout text := current_setting('lock_timeout');
  orphan regprocedure;
  is_new_feed boolean;
BEGIN
  -- While we wait for a table, its writers queue behind us, and so do those of the tables that we
  -- have locked already. So we soon give up, which releases them all, and try again later.
  PERFORM set_config('lock_timeout', '100ms', true);
  FOR attempt IN 1..60 LOOP
    BEGIN
      is_new_feed := false;
      -- Servers that start together take turns.
      PERFORM pg_advisory_xact_lock(hashtext('calb change feed'));

      -- If a feed was dropped by hand or its schema renamed, its triggers make all writes fail.
      FOR orphan IN
        SELECT oid FROM pg_proc
        WHERE proname ~ '^calb_[0-9a-f]{12}' AND strpos(prosrc, '.calb_changes') > 0
          AND pg_has_role(proowner, 'USAGE') AND NOT pg_is_in_recovery()
          AND NOT EXISTS (SELECT FROM pg_class WHERE relname = 'calb_changes'
            AND strpos(prosrc, 'INTO ' || relnamespace::regnamespace::text || '.calb_changes') > 0)
      LOOP
        EXECUTE format('DROP FUNCTION %s CASCADE', orphan);
      END LOOP;

      @steps@
      EXIT;
    EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
      IF attempt = 60 THEN
        RAISE lock_not_available USING
          MESSAGE = 'calb changed nothing, since it waited 30 s for a lock; try again when the '
            'long transaction, vacuum or other install that holds it has ended';
      END IF;
      PERFORM pg_sleep(0.4);
    END;
  END LOOP;
  PERFORM set_config('lock_timeout', usual_lock_timeout, true);
END $calb$;
