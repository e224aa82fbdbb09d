DO $calb$
DECLARE
  usual_lock_timeout text := current_setting('lock_timeout');
BEGIN
  -- Servers that start together take turns.
  PERFORM pg_advisory_xact_lock(hashtext('calb change feed'));

  -- While we wait for a table, its writers queue behind us, and so do those of the tables that we
  -- have locked already. So we soon give up, which releases them all, and try again later.
  PERFORM set_config('lock_timeout', '100ms', true);
  FOR attempt IN 1..60 LOOP
    BEGIN
      @steps@
      EXIT;
    EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
      IF attempt = 60 THEN
        RAISE lock_not_available USING
          MESSAGE = 'calb changed nothing, since a cached table stayed locked for 30 s; '
            'try again when the long transaction or vacuum on it has ended';
      END IF;
      PERFORM pg_sleep(0.4);
    END;
  END LOOP;
  PERFORM set_config('lock_timeout', usual_lock_timeout, true);
END $calb$;
