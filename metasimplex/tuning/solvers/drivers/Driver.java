// Runs Commons Math's Nelder-Mead for the tuner. docs/solvers.md describes the lines.
import java.util.*;
import org.apache.commons.math3.analysis.MultivariateFunction;
import org.apache.commons.math3.exception.TooManyEvaluationsException;
import org.apache.commons.math3.optim.*;
import org.apache.commons.math3.optim.nonlinear.scalar.*;
import org.apache.commons.math3.optim.nonlinear.scalar.noderiv.*;

public class Driver {
    public static void main(String[] arguments) throws Exception {
        var input = new java.io.BufferedReader(new java.io.InputStreamReader(System.in));
        Iterator<String> lines = input.lines().iterator();
        MultivariateFunction fun = x -> {
            var line = new StringBuilder("eval");
            for (double each : x) line.append(' ').append(each);
            System.out.println(line);
            String reply = lines.next();
            if (reply.equals("stop")) throw new TooManyEvaluationsException(0);
            return Double.parseDouble(reply);
        };
        while (lines.hasNext()) {
            var job = new HashMap<String, String>();
            for (String pair : lines.next().split(" ")) job.put(pair.split("=")[0], pair.split("=")[1]);
            double[] x0 = Arrays.stream(job.get("x0").split(",")).mapToDouble(Double::parseDouble).toArray();
            double[] f = List.of("rho", "khi", "gamma", "sigma").stream()
                .mapToDouble(name -> Double.parseDouble(job.get(name))).toArray();
            var optimizer = job.containsKey("own_stop") ? new SimplexOptimizer(-1, -1) : new SimplexOptimizer(1e-10, 1e-30);
            try {
                optimizer.optimize(new MaxEval(Integer.parseInt(job.get("max_evals"))), new ObjectiveFunction(fun),
                    GoalType.MINIMIZE, new InitialGuess(x0), new NelderMeadSimplex(x0.length, f[0], f[1], f[2], f[3]));
            } catch (TooManyEvaluationsException ended) {
                // The tuner has seen the values.
            }
            System.out.println("done");
        }
    }
}
