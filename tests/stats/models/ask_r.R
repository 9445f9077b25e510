# What ask_r.py records of each kind of fit.
suppressMessages({library(survival); library(lme4); library(sandwich); library(MASS); library(splines)})
tight <- glm.control(epsilon = 1e-15, maxit = 500)
laplace <- glmerControl("bobyqa", tolPwrss = 1e-12)
by_size <- function(d) transform(d, size = factor(size, c("<=20", "20-50", ">50")))

table_of <- function(beta, v, ...) {
  list(value = unname(beta), std_error = unname(sqrt(diag(as.matrix(v)))), summary = list(...))
}

# R keeps the weights of the step before its last, so take one more.
settled <- function(m) {
  if (inherits(m, "negbin")) update(m, start = coef(m), init.theta = m$theta) else update(m, start = coef(m))
}

of_glm <- function(m, errors = vcov, whole = TRUE) {
  m <- settled(m)
  found <- table_of(coef(m), errors(m), deviance = deviance(m), rows_used = nobs(m))
  if (whole) found$summary$log_likelihood <- c(logLik(m))
  if (whole && m$family$family != "gaussian") found$summary$aic <- AIC(m)
  if (m$family$family == "Gamma") found$summary$dispersion <- summary(m)$dispersion
  found$summary$theta <- m$theta
  if (identical(errors, vcov)) found$p_value <- unname(coef(summary(m))[, 4])
  found
}

of_lm <- function(m, errors = vcov) {
  table_of(coef(m), errors(m), residual_std = sigma(m), log_likelihood = c(logLik(m)),
    r_squared = summary(m)$r.squared, adjusted_r_squared = summary(m)$adj.r.squared)
}

of_mixed <- function(m) {
  found <- table_of(fixef(m), vcov(m), groups = unname(ngrps(m)),
    group_std = unname(attr(VarCorr(m)[[1]], "stddev")))
  if (isLMM(m)) found$summary$residual_std <- sigma(m) else found$summary$aic <- AIC(m)
  found
}

of_cox <- function(m) {
  found <- table_of(coef(m), vcov(m), events = m$nevent, rows_used = m$n)
  found$hazard_tests <- unname(cox.zph(m)$table[, "chisq"])
  found
}

of_curves <- function(formula, d, times) {
  fit <- survfit(formula, d)
  s <- summary(fit, times)
  found <- list(at_risk = s$n.risk, survival = s$surv, std_error = s$std.err, low = s$lower,
    high = s$upper, medians = I(unname(rbind(summary(fit)$table)[, "median"])), summary = list(events = sum(fit$n.event)))
  if (!is.null(fit$strata)) {
    test <- survdiff(formula, d)
    found$summary <- c(found$summary, log_rank = test$chisq, p_value = test$pvalue)
  }
  found
}

after <- function(m, d) {
  m <- settled(m)
  beta <- coef(m)
  v <- vcov(m)
  x_at <- function(rows) {
    model.matrix(delete.response(terms(m)), rows, xlev = m$xlevels)
  }
  line <- function(l) c(l %*% beta, sqrt(l %*% v %*% l))
  at <- function(age, urban, livch) drop(x_at(data.frame(age, urban, livch)))
  term <- attr(model.matrix(m), "assign")
  wald <- function(k) drop(beta[term == k] %*% solve(v[term == k, term == k], beta[term == k]))
  risk <- function(level) {
    x <- x_at(transform(d, urban = level))
    p <- plogis(drop(x %*% beta))
    c(mean(p), colMeans(p * (1 - p) * x))
  }
  risks <- cbind(risk("N"), risk("Y"), risk("Y") - risk("N"))
  p <- fitted(m)
  tenths <- cut(p, unique(quantile(p, 0:10 / 10)), include.lowest = TRUE)
  wins <- outer(p[m$y == 1], p[m$y == 0], function(a, b) (a > b) + (a == b) / 2)
  predicted <- predict(m, data.frame(age = 30, urban = "Y", livch = "3+"), "response", se.fit = TRUE)
  c(of_glm(m), list(
    joint_tests = sapply(seq_len(max(term)), wald),
    contrasts = rbind(line(at(10, "N", "0") - at(-10, "N", "0")), line(at(0, "Y", "2") - at(0, "N", "2"))),
    predictions = rbind(c(predicted$fit, predicted$se.fit), deparse.level = 0),
    risk_difference = unname(cbind(risks[1, ], sqrt(diag(t(risks[-1, ]) %*% v %*% risks[-1, ])))),
    auc = c(concordance(m)$concordance, sqrt(var(rowMeans(wins)) / nrow(wins) + var(colMeans(wins)) / ncol(wins))),
    calibration = unname(cbind(table(tenths), tapply(p, tenths, mean), tapply(m$y, tenths, mean)))
  ))
}
